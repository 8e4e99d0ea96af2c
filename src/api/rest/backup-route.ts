import type { Backend } from "../backend.js";
import type { Route } from "./route.js";

const HEADERS = {
  "content-type": "application/octet-stream",
  "content-disposition": 'attachment; filename="cleat.backup"',
  "cache-control": "no-store",
  "x-content-type-options": "nosniff",
};

/** A failure after the first byte breaks the connection, so that no client takes a part for the whole. */
export function backupRoute({ backups }: Backend): Route {
  return {
    method: "GET",
    path: "/v1/backup",
    refusesLinks: true,
    async handle({ request, response, signal, identify }) {
      const caller = await identify();
      if (request.method === "HEAD") {
        caller.authorizeCluster("backup");
        return void response.writeHead(200, HEADERS).end();
      }
      const write = (chunk: Buffer, written: () => void): void => {
        if (!response.headersSent) response.writeHead(200, HEADERS);
        response.write(chunk, written);
      };
      await backups.send({ caller, signal, write });
      response.end();
    },
  };
}
