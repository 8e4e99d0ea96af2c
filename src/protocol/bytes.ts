// Sizes in bytes, as people write and read them.

const SIZE = /^(\d+(?:\.\d+)?|\.\d+) ?(?:([kmgt])(i)?)?b?$/;

/** Reads `512MiB`, `1.5GB`, `200M` or a number of bytes. As in Kubernetes, `M` is a million and `Mi` is 2^20. */
export function parseBytes(input: string): number | undefined {
  const text = input.trim().toLowerCase();
  const [, amount, prefix, binary] = SIZE.exec(text.replace(/(?<=\d)[_,](?=\d{3}(?!\d))/g, "")) ?? [];
  const bytes = Math.floor(Number(amount) * (binary ? 1024 : 1000) ** (prefix ? "kmgt".indexOf(prefix) + 1 : 0));
  return Number.isSafeInteger(bytes) ? bytes : undefined;
}

/** A refusal quotes this, and is stored, so the wording is part of the lock rules. */
export function formatBytes(bytes: number): string {
  const units = ["B", "KiB", "MiB", "GiB", "TiB"];
  let [amount, power] = [bytes, 0];
  for (; amount >= 1024 && power < units.length - 1; power++) amount /= 1024;
  return `${amount >= 100 ? Math.round(amount) : Math.round(amount * 10) / 10} ${units[power]}`;
}
