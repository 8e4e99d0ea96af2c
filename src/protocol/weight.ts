interface Sized {
  name?: string;
  owner?: string;
  note?: string;
  names?: readonly string[];
  holding?: readonly string[];
  get_values?: readonly string[];
  claim?: { scope: string; holder?: string };
  context?: readonly (readonly [string, string | null])[];
  token?: string;
  prefix?: string;
  contains?: string;
  after?: string;
}

/** A quick, high estimate of a validated request's encoded bytes, for sizing batches and bounding memory. */
export function weigh(request: object): number {
  const { name, owner, note, token, names, holding, get_values, claim, context, prefix, contains, after } =
    request as Sized;
  let letters = (name?.length ?? 0) + (owner?.length ?? 0) + (note?.length ?? 0) + (token?.length ?? 0);
  if (name === undefined) letters += (prefix?.length ?? 0) + (contains?.length ?? 0) + (after?.length ?? 0);
  if (claim) letters += claim.scope.length + (claim.holder?.length ?? 0);
  if (names ?? holding ?? get_values ?? context)
    letters += JSON.stringify([names, holding, get_values, context]).length;
  return 200 + 3 * letters;
}

/** A quick, rough estimate of a reply's encoded bytes. A short request can have a very long answer. */
export function weighReply(value: unknown): number {
  if (typeof value === "string") return value.length + 2;
  if (typeof value !== "object" || value === null) return 3;
  let bytes = 3;
  if (Array.isArray(value)) for (const item of value) bytes += weighReply(item);
  else for (const key in value) bytes += key.length + weighReply((value as Record<string, unknown>)[key]);
  return bytes;
}
