// Four ways to send the same command. Each takes REST's keys, gives REST's reply, and throws an error with a `code`.
import assert from "node:assert/strict";
import { connect } from "../../dist/client/index.js";
import { ERROR_CODES } from "../../dist/protocol/errors.js";
import { LOCKS_SERVICE, rpcName } from "../../dist/protocol/wire.js";
import { cleat } from "../support/cluster.js";
import grpc from "@grpc/grpc-js";

const failure = (code, message) => Object.assign(new Error(message), { code });
const flatten = ({ grant, ...rest }) => ({ ...grant, ...rest });

const LISTINGS = { ls: "locks", jobs: "jobs", freezes: "freezes", audit: "audit" };

export function rest(node) {
  return {
    async call(command, { name, ...keys }) {
      const { status, body } = await (command in LISTINGS
        ? node.request(`/v1/${LISTINGS[command]}?${new URLSearchParams({ ...keys, ...(name && { name }) })}`)
        : name === undefined
          ? node.request(`/v1/commands/${command}`, { body: keys })
          : node.request(`/v1/locks/${encodeURIComponent(name)}/${command}`, { body: keys }));
      if (status === 200) return body;
      assert.equal(status, body.code === "limit" ? 413 : ERROR_CODES[body.code].http);
      throw failure(body.code, body.detail);
    },
    close() {},
  };
}

export function unary(node) {
  const client = new grpc.Client(node.endpoint, grpc.credentials.createInsecure());
  return {
    call(command, input) {
      const { path, requestSerialize, responseDeserialize } = LOCKS_SERVICE[rpcName(command)];
      return new Promise((resolve, reject) => {
        client.makeUnaryRequest(path, requestSerialize, responseDeserialize, input, (error, reply) => {
          if (!error) return resolve(command === "create" ? flatten(reply) : reply);
          const [code] = error.metadata.get("cleat-code");
          reject(failure(error.code === ERROR_CODES[code]?.grpc ? code : `status ${error.code}`, error.details));
        });
      });
    },
    close: () => client.close(),
  };
}

export function commandLine(node) {
  return {
    async call(command, { name, context = {}, ...keys }) {
      const variables = Object.entries(context).map(([key, value]) => [`var.${key}`, value]);
      const pairs = [...Object.entries(keys), ...variables].map(([key, value]) => `${key}=${value}`);
      const words = [command, ...(name === undefined ? [] : [name]), ...pairs, "--json", "--endpoints", node.endpoint];
      const { code, stdout, stderr } = await cleat(words);
      const reply = stdout === "" ? undefined : JSON.parse(stdout);
      if (reply && !reply.code) return reply;
      // The command line tells errors apart only by their exit codes.
      throw Object.assign(failure(reply?.code, stderr), { exit: code });
    },
    close() {},
  };
}

const camelCase = (key) => key.replace(/_(.)/g, (_, letter) => letter.toUpperCase());

/** Uses the public methods alone. */
export function library(node) {
  const locks = connect({ endpoints: [node.endpoint] });
  const lifetime = (options) => (options.until ? options : { ttl: "forever", ...options });
  const methods = {
    acquire: (name, { names = [], ...options }) => locks.acquire([name, ...names], { wait: 0, ...lifetime(options) }),
    create: async (name, options) => ({ name, ...(await locks.create(name, lifetime(options))) }),
    exists: async (name, options) => ({ exists: await locks.exists(name, options) }),
    release: async (name, options) => ({ released: await locks.release(name, options) }),
    check: async (name, options) => ({ live: await locks.check(name, options) }),
    context: async (name, options) => ({ context: await locks.context(name, options) }),
    history: async (name, options) => ({ history: await locks.history(name, options) }),
    ls: (_, options) => locks.ls(options),
    jobs: (_, options) => locks.jobs(options),
    freeze: (_, { prefix, ...options }) => locks.freeze(prefix, options),
    thaw: async (_, { prefix, ...options }) => ({ thawed: await locks.thaw(prefix, options) }),
    freezes: async () => ({ freezes: await locks.freezes() }),
    audit: async (name, options) => ({ audit: await locks.audit(name, options) }),
  };
  return {
    call(command, { name, ...keys }) {
      const options = Object.fromEntries(Object.entries(keys).map(([key, value]) => [camelCase(key), value]));
      return (methods[command] ?? locks[command].bind(locks))(name, options);
    },
    close: () => locks.close(),
  };
}
