// Callers that send as fast as a node will take it. Each reports every outcome to `count`, until `signal` aborts.
import { once } from "node:events";
import { connect } from "node:net";
import { setImmediate as nextTurn } from "node:timers/promises";
import { codeOf, grpcClient } from "../../support/grpc.js";
import { RawStream, secret } from "./raw-stream.js";

const together = (count, run) => Promise.all(Array.from({ length: count }, run));

async function floodStreams(t, node, { signal, count }, call) {
  const streams = await together(8, () => RawStream.open(t, node.endpoint));
  signal.addEventListener("abort", () => streams.forEach((stream) => stream.close()));
  await together(streams.length, async (_, index) => {
    const stream = streams[index];
    stream.onAnswer = ({ error }) => count(error?.code ?? "ok");
    while (!signal.aborted && !stream.failure) {
      await stream.write(stream.encode(Array(4000).fill(call), stream.nextSeq));
      // A write that fits in the window completes without giving the replies a turn.
      await nextTurn();
    }
  });
}

export const FLOODS = {
  "acquires over streams": (t, node, control) =>
    floodStreams(t, node, control, ["acquire", { name: "flooded", token: secret() }]),

  "invalid calls over streams": (t, node, control) => floodStreams(t, node, control, ["acquire", {}]),

  async "pipelined REST requests"(_t, node, { signal, count }) {
    const request = "POST /v1/locks/flooded/acquire HTTP/1.1\r\nhost: localhost\r\ncontent-length: 0\r\n\r\n";
    await together(200, async () => {
      const socket = connect(node.port, "127.0.0.1").setEncoding("latin1");
      let unanswered = 0;
      let partial = "";
      socket.on("data", (text) => {
        const lines = (partial + text).split("\n");
        partial = lines.pop();
        for (const line of lines.filter((each) => each.startsWith("{"))) {
          count(JSON.parse(line).code ?? "ok");
          unanswered--;
        }
      });
      while (!signal.aborted) {
        if (unanswered === 0) socket.write(request.repeat((unanswered = 30)));
        await once(socket, "data");
      }
      socket.destroy();
    });
  },

  async "unary gRPC calls"(_t, node, { signal, count }) {
    const grpc = grpcClient(node.endpoint);
    await together(2000, async () => {
      while (!signal.aborted) count(await codeOf(grpc.call("Acquire", { name: "flooded" })));
    });
    grpc.close();
  },
};
