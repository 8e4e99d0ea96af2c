import { Client, type ServiceError } from "@grpc/grpc-js";
import { dialSecurity } from "./credentials.js";
import { faultOf, HUNG_UP } from "./link-fault.js";
import type { Pipe, PipeEvents } from "./pipe.js";
import { CHANNEL_OPTIONS, CONNECT, type TransportOptions } from "./service.js";

/** It has a new channel, which looks the name up afresh and has no backoff or stuck state. */
export function dialGrpc(address: string, options: TransportOptions, events: PipeEvents): Pipe {
  const security = dialSecurity(address, options);
  const client = new Client(`dns:///${address}`, security.credentials, { ...CHANNEL_OPTIONS, ...security.options });
  const stream = client
    .makeBidiStreamRequest(CONNECT.path, CONNECT.requestSerialize, CONNECT.responseDeserialize)
    .on("data", (payload: Buffer) => events.received(payload))
    .on("error", (error: ServiceError) => events.lost(faultOf(error)))
    .on("end", () => events.lost(HUNG_UP));
  return {
    write: (payload, written) => void stream.write(payload, written),
    end: (ended) => void stream.on("status", ended).end(),
    destroy() {
      stream.cancel();
      client.close();
    },
  };
}
