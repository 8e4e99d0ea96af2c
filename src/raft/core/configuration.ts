import type { MemberId } from "../application.js";

export interface MemberAddress {
  readonly id: MemberId;
  readonly address: string;
}

/** A member is known by its id and its store id together, since a new store knows nothing of the old one's votes. */
export interface Peer extends MemberAddress {
  /** Undefined for a member that has been added and has not answered yet. */
  readonly storeId: string | undefined;
}

export interface ConfiguredMember extends Peer {
  readonly voter: boolean;
}

export interface Configuration {
  /** The index of the entry that made it. It takes effect as soon as that entry is in the log. */
  readonly index: number;
  readonly members: readonly ConfiguredMember[];
  /** The latest requests that changed the members, so that one that is sent again takes effect once. */
  readonly requests: readonly string[];
}

export const NO_CONFIGURATION: Configuration = { index: 0, members: [], requests: [] };

/** The address of a lone member that has no peer port. */
export const NO_ADDRESS = "";

export function findMember(configuration: Configuration, id: MemberId): ConfiguredMember | undefined {
  return configuration.members.find((member) => member.id === id);
}

export function hasMajority(
  members: readonly ConfiguredMember[],
  agrees: (voter: ConfiguredMember) => boolean,
): boolean {
  let margin = 0;
  for (const member of members) if (member.voter) margin += agrees(member) ? 1 : -1;
  return margin > 0;
}

/** The highest value that a majority of the voters have reached. */
export function majorityValue(
  members: readonly ConfiguredMember[],
  valueOf: (voter: ConfiguredMember) => number,
): number {
  const values: number[] = [];
  for (const member of members) if (member.voter) values.push(valueOf(member));
  values.sort((a, b) => b - a);
  return values[values.length >> 1] ?? 0;
}
