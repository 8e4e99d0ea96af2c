import { fileURLToPath } from "node:url";
import protobuf from "protobufjs";

const PROTO = fileURLToPath(new URL("../../../proto/cleat/v1/cleat.proto", import.meta.url));

export const root = new protobuf.Root().loadSync(PROTO, { keepCase: true });
root.resolveAll();
