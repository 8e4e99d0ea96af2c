// The kinds of value that settings take. Each reads what was written, or says where it is wrong and what is accepted.
import { homedir } from "node:os";
import { resolve } from "node:path";
import * as v from "valibot";
import { parseBytes } from "../protocol/bytes.js";
import { boolean, type Field } from "../protocol/fields.js";
import { isKeyMaterial } from "../protocol/pem.js";
import { mayBeSecret, quoted } from "../protocol/quoting.js";
import type { MemberAddress } from "../raft/core/configuration.js";
import { type HostPort, parseDialable, parseHostPort, parseNetwork, type Subnet } from "./addresses.js";
import { readKeyFile, readTextFile } from "./text-file.js";
import { entriesOf, fault, itemsOf, type Text, type Tree } from "./tree.js";

export type ValueReader<Value> = (tree: Tree, key: string) => Value;

export function single(tree: Tree, key: string): Text {
  if (tree.kind !== "text") throw fault(tree, `${key} must be a single value.`);
  return { ...tree, text: tree.text.trim() };
}

function parsed<Value>(parse: (text: string) => Value | undefined, expected: string): ValueReader<Value> {
  return (tree, key) => {
    const { text } = single(tree, key);
    const value = parse(text);
    if (value === undefined) throw fault(tree, `${key} must be ${expected}, not ${quoted(text)}.`);
    return value;
  };
}

/** Reads a setting with the parser that requests use for the same kind of value. */
export function field<Value>({ schema }: Field<Value, unknown>): ValueReader<Value> {
  return (tree, key) => {
    const result = v.safeParse(schema, single(tree, key).text);
    if (!result.success) throw fault(tree, `${key} ${result.issues[0].message}.`);
    return result.output as Value;
  };
}

export function listOf<Value>(read: ValueReader<Value>): ValueReader<Value[]> {
  return (tree, key) => itemsOf(tree, key).map((item) => read(item, key));
}

export const MEMBER_ID = /^[A-Za-z0-9][\w.-]{0,62}$/;
export const MEMBER_ID_RULE = "up to 63 letters, digits, dots, dashes and underscores, starting with a letter or digit";
export const DIALABLE_RULE = "a host and port that peers can reach, such as 10.0.0.1:7877";

export const memberId = parsed((text) => (MEMBER_ID.test(text) ? text : undefined), MEMBER_ID_RULE);
export const listenAddress: ValueReader<HostPort> = parsed(parseHostPort, "a host and port, such as 127.0.0.1:7777");
export const dialable = parsed(parseDialable, DIALABLE_RULE);
export const network: ValueReader<Subnet> = parsed(parseNetwork, "an IP address or a CIDR range, such as 10.0.0.0/8");

/** A smaller number is far more likely to be megabytes without their unit than to be meant. */
const LEAST_STATE_BYTES = 64 << 10;

export const stateSize = parsed((text) => {
  const bytes = parseBytes(text);
  return bytes !== undefined && bytes >= LEAST_STATE_BYTES ? bytes : undefined;
}, "a size of at least 64KiB, such as 512MiB or 2GB");

/** A scheme or a port is accepted and dropped, since only the host name matters to the check against DNS rebinding. */
export const hostPattern = parsed(
  (text) => /^(?:https?:\/\/)?(\*|(?:\*\.)?[\w.-]*\w|\[[\da-f:.]+\])\.?(?::\d+)?\/?$/.exec(text.toLowerCase())?.[1],
  "a host name, such as locks.example.com or *.example.com",
);

export const path: ValueReader<string> = (tree, key) => {
  const { text } = single(tree, key);
  if (isKeyMaterial(text)) throw fault(tree, `${key} must be the path of a file, not what the file holds.`);
  return resolve(tree.directory, text.replace(/^~(?=\/|$)/, homedir));
};

export const fileText: ValueReader<string> = (tree, key) =>
  readTextFile(path(tree, key), tree.where, single(tree, key).text);

/** A file of keys or certificates, as text even if it is binary or base64. */
export const keyFile: ValueReader<string> = (tree, key) =>
  readKeyFile(path(tree, key), tree.where, single(tree, key).text);

/** Client endpoints to ask, or whether to wait for an admin. */
export const joinTarget: ValueReader<string[] | boolean> = (tree, key) => {
  const answer = v.safeParse(boolean.schema, tree.kind === "text" ? tree.text.trim() : undefined);
  if (answer.success) return answer.output as boolean;
  const endpoint = (text: string): string | undefined =>
    parseDialable(text.replace(/^https?:\/\//, "")) === undefined ? undefined : text;
  const endpoints = listOf(parsed(endpoint, "true or false, or client endpoints such as 10.0.0.1:7777"))(tree, key);
  return endpoints.length > 0 ? endpoints : true;
};

/** `n1=host:port,n2=host:port`, or in a file a list of those or a map. */
export const members: ValueReader<MemberAddress[]> = (tree, key) => {
  const list = memberPairs(tree, key).map(([id, address]) => ({
    id: memberId(id, `a member's id in ${key}`),
    address: dialable(address, `the address of ${mayBeSecret(id.text) ? "a member" : id.text}`),
  }));
  for (const part of ["id", "address"] as const) {
    const twice = list.find((member, index) => list.findIndex((other) => other[part] === member[part]) !== index);
    if (twice) throw fault(tree, `${key} lists ${twice[part]} twice.`);
  }
  return list;
};

function memberPairs(tree: Tree, key: string): [Text, Tree][] {
  if (tree.kind === "list") return tree.items.flatMap((item) => memberPairs(item, key));
  if (tree.kind === "map") return entriesOf(tree, key).map((entry) => [entry.key, entry.value]);
  return itemsOf(tree, key).map((item) => {
    const [, id, address] = /^([^=]*)=(.*)$/.exec(item.text) ?? [];
    if (id === undefined || address === undefined) {
      throw fault(item, `${key} must list members as id=host:port, such as n1=10.0.0.1:7877,n2=10.0.0.2:7877.`);
    }
    return [
      { ...item, text: id },
      { ...item, text: address },
    ];
  });
}
