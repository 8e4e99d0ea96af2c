/** Whether a lock of `size` resources can take the request beside its holders. A shared one takes 0 resources. */
export function fits(size, holders, { resources, slots }) {
  if (holders.some((holder) => (holder.resources === 0) !== (resources === 0))) return false;
  if (holders.reduce((used, holder) => used + holder.resources, resources) > size) return false;
  if (slots === undefined) return true;
  const isFree = (slot) => slot < size && !holders.some((holder) => holder.slots.includes(slot));
  return new Set(slots.filter(isFree)).size === resources;
}
