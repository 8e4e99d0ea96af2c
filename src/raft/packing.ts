// The package's main entry point would turn on a native addon for every user of the library in this process.
import { Packr } from "msgpackr/pack";

// Plain MessagePack maps: msgpackr's own record extension would tie the format to the library.
const packr = new Packr({ useRecords: false, mapsAsObjects: true, structuredClone: false });

export function pack(value: unknown): Buffer {
  return packr.pack(value);
}

/** Throws on malformed input. Binary values are views of the input, not copies. */
export function unpack(bytes: Uint8Array): unknown {
  return packr.unpack(bytes);
}
