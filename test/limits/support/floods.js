// Callers that send as fast as a node will take it. Each resolves with a count of the outcomes.
import { once } from "node:events";
import { connect } from "node:net";
import { codeOf, grpcClient } from "../../support/grpc.js";
import { RawStream, secret } from "./raw-stream.js";

const together = (count, run) => Promise.all(Array.from({ length: count }, run));

function tally() {
  const counts = {};
  return { counts, count: (outcome) => void (counts[outcome] = (counts[outcome] ?? 0) + 1) };
}

async function floodStreams(t, node, isOver, makeCalls) {
  const { counts, count } = tally();
  const streams = await together(8, () => RawStream.open(t, node.endpoint));
  await together(streams.length, async (_, index) => {
    const stream = streams[index];
    stream.onAnswer = ({ error }) => count(error?.code ?? "ok");
    while (!isOver(counts) && !stream.failure) {
      await stream.write(stream.encode(makeCalls(), Math.max(0, stream.nextSeq - 20_000)));
    }
    if (stream.failure) count(`cut off: ${stream.failure.code}`);
    stream.close();
  });
  return counts;
}

export const FLOODS = {
  "acquires over streams": (t, node, isOver) =>
    floodStreams(t, node, isOver, () => Array(4000).fill(["acquire", { name: "flooded", token: secret() }])),

  "invalid calls over streams": (t, node, isOver) =>
    floodStreams(t, node, isOver, () => Array(4000).fill(["acquire", {}])),

  async "pipelined REST requests"(_t, node, isOver) {
    const { counts, count } = tally();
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
      while (!isOver(counts)) {
        if (unanswered === 0) socket.write(request.repeat((unanswered = 30)));
        await once(socket, "data");
      }
      socket.destroy();
    });
    return counts;
  },

  async "unary gRPC calls"(_t, node, isOver) {
    const { counts, count } = tally();
    const grpc = grpcClient(node.endpoint);
    await together(2000, async () => {
      while (!isOver(counts)) count(await codeOf(grpc.call("Acquire", { name: "flooded" })));
    });
    grpc.close();
    return counts;
  },
};
