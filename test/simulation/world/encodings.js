// The simulated network and disks carry objects. Each has first been through the encoding that the real one would use.
import { LOCKS_SERVICE } from "../../../dist/protocol/wire.js";
import { decodeEntry, encode, entryKey } from "../../../dist/raft/storage/records.js";
import { FrameReader, FrameWriter } from "../../../dist/raft/transport/frames.js";

const { Stream, Watch } = LOCKS_SERVICE;

export const asRequestBatch = (batch) => Stream.requestDeserialize(Stream.requestSerialize(batch));
export const asReplyBatch = (batch) => Stream.responseDeserialize(Stream.responseSerialize(batch));
export const asWatchRequest = (request) => Watch.requestDeserialize(Watch.requestSerialize(request));
export const asEvents = (events) => Watch.responseDeserialize(Watch.responseSerialize({ events })).events;
export const asJson = (value) => JSON.parse(Buffer.from(JSON.stringify(value)).toString());

export function asStoredEntry(entry) {
  const key = entryKey(entry.firstIndex);
  return decodeEntry(key, encode(key, entry));
}

/** Returns a function that takes envelopes through the frames of one stream. */
export function peerStream() {
  const [writer, reader] = [new FrameWriter(), new FrameReader()];
  return (envelope) => {
    // msgpackr writes one message after another into one buffer, which a view of it would keep alive.
    const envelopes = reader.read(Buffer.from(writer.write([envelope])));
    if (!envelopes) throw new Error(`A peer could not read ${JSON.stringify(envelope)}.`);
    return envelopes[0];
  };
}
