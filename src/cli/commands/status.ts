import type { Sighting } from "../../client/cluster.js";
import { CleatError } from "../../protocol/errors.js";
import { hasMajority, statusView } from "../cluster-view.js";
import { connectOptions, withClient } from "../connection.js";
import { type Help, printHelp } from "../help.js";
import { escapeText, print, toJson } from "../output.js";
import { readInput } from "../request-words.js";
import { parseWords } from "../words.js";

const HELP: Help = {
  usage: "status [--json]",
  about:
    "Shows who leads, who lags (in log entries), who is down, and how full the state is. It warns of broken links\n" +
    "between members, and of certificates that are about to expire. It asks every endpoint.\n" +
    "Exits 4 without a majority, and 2 if the endpoints are not one cluster.",
  examples: ["cleat status", "cleat status --endpoints 10.0.0.1:7777,10.0.0.2:7777 --json"],
};

export async function status(args: string[]): Promise<number> {
  const words = parseWords(args);
  if (words.flags.help) return printHelp(HELP);
  readInput("status", words);
  const options = connectOptions(words.flags);
  const { reply, sightings } = await withClient(options, async ({ cluster }) => {
    const sightings = await cluster.survey();
    return { sightings, reply: await cluster.bestOf(sightings) };
  });
  // The default endpoints are a guess, and a lone node listens only on the first, so their silence is not reported.
  const silent = options.endpoints === undefined ? [] : sightings.filter(({ error }) => error);
  const notes = silent.map(({ endpoint, error }) => escapeText(`${endpoint} does not answer (${error?.message}).`));
  await print(words.flags.json ? toJson(reply) : [statusView(reply), ...notes].join("\n"));
  requireOneCluster(sightings);
  if (hasMajority(reply)) return 0;
  throw new CleatError("unavailable", `${reply.id} is not in touch with a majority, so it cannot grant locks.`);
}

function requireOneCluster(sightings: readonly Sighting[]): void {
  const clusters = new Map<string, string[]>();
  for (const { endpoint, status } of sightings) {
    if (status?.cluster_id) clusters.set(status.cluster_id, [...(clusters.get(status.cluster_id) ?? []), endpoint]);
  }
  if (clusters.size < 2) return;
  const places = [...clusters].map(([id, endpoints]) => `cluster ${id} at ${endpoints.join(", ")}`).join("; ");
  const problems = sightings.flatMap(({ endpoint, status }) =>
    status?.problem ? ` ${endpoint}: ${status.problem}` : [],
  );
  const message = `The endpoints are not one cluster, so two callers can hold the same lock: ${places}.`;
  throw new CleatError("invalid", message + problems.join(""), { reason: "wrong_cluster" });
}
