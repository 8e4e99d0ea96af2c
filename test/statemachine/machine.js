// Drives the state machine as a log would, and keeps its checkpoints as a store would.
import { parseStreamRequest } from "../../dist/protocol/validate.js";
import { STATE_LIMITS } from "../../dist/protocol/limits.js";
import { RULES_VERSION } from "../../dist/protocol/rules-version.js";
import { answerTo, query } from "../../dist/statemachine/answers.js";
import { applyEntry } from "../../dist/statemachine/apply.js";
import { indexCount } from "../../dist/statemachine/commands.js";
import { decodeEntry, encodeEntry } from "../../dist/statemachine/encoding.js";
import { RecordLoader } from "../../dist/statemachine/loading.js";
import { decode } from "../../dist/statemachine/message-pack.js";
import { allRecords, takeChanges } from "../../dist/statemachine/saving.js";
import { State } from "../../dist/statemachine/state.js";

const SILENT = { event() {}, ticketChanged() {}, waited() {} };
const EPOCH = Date.UTC(2030, 0, 1);

/** The nth secret. */
export const secret = (n) => n.toString(16).padStart(32, "0");

export class Machine {
  state = new State(SILENT);
  now = 0;
  nextIndex = 1;
  seq = 0;
  #disk = new Map();

  constructor(limits = {}, { version = RULES_VERSION, budget } = {}) {
    this.apply([], { version, limits: { ...STATE_LIMITS, ...limits }, ...(budget && { budget }) });
    this.client = this.openClient(secret(0)).client;
  }

  setRules(version, budget = Infinity) {
    this.apply([], { version, limits: this.state.limits, budget });
  }

  /** Applies stamps until no work is left over, and gives their number. */
  finishChores() {
    let stamps = 0;
    for (; this.state.nextDueAt <= this.state.now; stamps++) this.apply([]);
    return stamps;
  }

  openClient(id) {
    return this.apply([[id, 0, [{ op: "open_client", seq: 0, secret: id }]]])[0];
  }

  /** Gives each command's reply or error. */
  apply(batches, rules) {
    const answers = [];
    const applied = (_, command, outcome) => {
      const { reply, error } = answerTo(this.state, command, outcome, this.state.tickets.get(outcome.token ?? ""));
      answers.push(reply ?? error);
    };
    const entry = decodeEntry(encodeEntry([this.now, EPOCH + this.now, batches, rules]));
    applyEntry(this.state, this.nextIndex, entry, { stamped() {}, applied });
    this.nextIndex += indexCount(batches);
    return answers;
  }

  command(op, input, annotations) {
    return { ...parseStreamRequest(op, input), ...annotations, op, seq: ++this.seq };
  }

  send(command, floor = 0) {
    return this.apply([[this.client, floor, [command]]])[0];
  }

  run(op, input, annotations) {
    return this.send(this.command(op, input, annotations), this.seq);
  }

  read(op, input, { maySee, atPause } = {}) {
    const answer = query(this.state, { ...this.command(op, input), maySee });
    if (!(Symbol.iterator in answer)) return answer.reply ?? answer.error;
    for (let step = answer.next(); ; step = answer.next()) {
      if (step.done) return step.value.reply ?? step.value.error;
      atPause?.();
    }
  }

  pass(ms) {
    this.now += ms;
    this.apply([]);
  }

  /** Gives the number of bytes that it saved. */
  checkpoint() {
    let bytes = 0;
    for (const [key, value] of takeChanges(this.state, Infinity, Infinity)) {
      if (value) this.#disk.set(key, value);
      else this.#disk.delete(key);
      bytes += value?.length ?? 0;
    }
    return bytes;
  }

  restart(extraRecords = []) {
    this.checkpoint();
    for (const [key, value] of extraRecords) this.#disk.set(key, value);
    this.load([...this.#disk].sort(([a], [b]) => Buffer.compare(Buffer.from(a), Buffer.from(b))));
  }

  load(records) {
    this.state = new State(SILENT);
    const loader = new RecordLoader(this.state);
    for (const [key, value] of records) loader.add(key, value);
  }

  dump() {
    return Array.from(allRecords(this.state), ([key, value]) => [key, decode(value)]);
  }
}
