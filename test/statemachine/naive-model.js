// The lock rules written the slow and obvious way: one list of requests, searched afresh for every question.

export class NaiveModel {
  now = 0;
  index = 0;
  /** In order of arrival. `fence` is 0 while one waits. */
  requests = [];
  locks = new Map();
  deleted = new Set();
  leases = new Map();
  /** By prefix. */
  freezes = new Map();

  holders = (name) =>
    this.requests.filter((each) => each.fence && each.names.includes(name)).sort((a, b) => a.fence - b.fence);
  waiters = (name) =>
    this.requests.filter((each) => !each.fence && each.names.includes(name)).sort((a, b) => b.priority - a.priority);
  heldAs = (name, as) => this.holders(name).find((each) => each.as === as);
  grantOf = (name, token) => this.holders(name).find((each) => each.token === token);
  isInUse = (name) => this.holders(name).length + this.waiters(name).length > 0 || this.isShut(name);
  isShut = (name) => (this.locks.get(name)?.shutUntil ?? 0) > this.now;

  isFrozen = (name, priority) =>
    [...this.freezes].some(([prefix, { least }]) => name.startsWith(prefix) && priority < least);

  /** A lock's serial follows from the list of those that took one. A grant that was never used is struck from that list. */
  lastSerial = (name) => this.locks.get(name)?.serials.at(-1);
  isInDoubt = (name) => this.holders(name).some((each) => each === this.lastSerial(name) && !each.isConfirmed);

  isSpent(name, serial) {
    const last = this.lastSerial(name);
    if (!last || serial === undefined || serial > last.serial) return false;
    return serial < last.serial || !last.retry || last.result === "ok";
  }

  isOvertaken = (name, { serial }) => this.isSpent(name, serial) && !this.isInDoubt(name);

  misfits(name, { resources, serial }) {
    const size = this.locks.get(name)?.size ?? 1;
    return serial === undefined ? resources > size : resources !== size;
  }

  isUnconfirmed = (request) =>
    request.lease &&
    (request.ttl !== undefined ||
      request.names.some((name) => this.lastSerial(name) === request && !request.isConfirmed));

  fits(name, { resources, priority }) {
    const holders = this.holders(name);
    if (this.isShut(name) || this.isFrozen(name, priority)) return false;
    if (resources === 0) return holders.every((each) => each.resources === 0);
    const used = holders.reduce((sum, each) => sum + each.resources, 0);
    return holders.every((each) => each.resources > 0) && used + resources <= (this.locks.get(name)?.size ?? 1);
  }

  grant(request) {
    request.fence = this.index;
    request.slots = {};
    for (const name of request.names) {
      const taken = this.holders(name).flatMap((each) => each.slots[name] ?? []);
      if (request.serial !== undefined) this.locks.get(name).serials.push(request);
      request.slots[name] = [...Array(20).keys()].filter((slot) => !taken.includes(slot)).slice(0, request.resources);
    }
    request.cap = this.now + Math.min(...request.names.map((name) => this.locks.get(name).maxHold));
    request.deadline = Math.min(request.cap, this.now + (request.ttl ?? Infinity));
    request.isConfirmed = !request.lease;
    const twins = this.waiters(request.names[0]).filter(({ as }) => as !== undefined && as === request.as);
    for (const twin of twins) this.end(twin);
  }

  end(request, how, result) {
    this.requests.splice(this.requests.indexOf(request), 1);
    if (!request.isFinished) this.remember(request, how, result);
  }

  remember(request, how, result) {
    request.result = result;
    for (const lock of request.fence ? request.names.map((name) => this.locks.get(name)) : []) {
      const isUnused = how === "cancelled" || (how !== "released" && !request.isConfirmed);
      if (isUnused) lock.serials = lock.serials.filter((each) => each !== request);
      if (how === "cancelled") continue;
      lock.pastCount = Math.min(lock.pastCount + 1, Math.max(1, lock.keep));
      if (result === "ok") lock.lastSuccess = request.id;
      lock.lastEnd = how;
      if (how === "expired" && lock.delay) lock.shutUntil = Math.max(lock.shutUntil, this.now + lock.delay);
    }
  }

  shrink(request, resources) {
    request.resources = resources;
    for (const name of request.names) request.slots[name].length = resources;
  }

  wake() {
    for (const request of this.requests.filter(({ fence }) => !fence)) {
      const leads = (name) => this.waiters(name)[0] === request;
      const isHopeless = (name) => this.isOvertaken(name, request) || (leads(name) && this.misfits(name, request));
      if (request.names.some(isHopeless)) this.end(request);
      else if (request.names.every((name) => leads(name) && this.fits(name, request))) this.grant(request);
      else continue;
      return this.wake();
    }
  }

  endLease(id, how) {
    for (const request of this.requests.filter((each) => each.lease === id)) {
      this.end(request, this.isUnconfirmed(request) ? "cancelled" : how);
    }
    this.leases.delete(id);
  }

  stamp(index, now) {
    Object.assign(this, { index, now });
    for (const request of this.requests.filter((each) => each.deadline <= now)) {
      this.end(request, this.isUnconfirmed(request) ? "cancelled" : "expired");
    }
    for (const [id, lease] of this.leases) if (lease.deadline <= now) this.endLease(id, "expired");
    for (const [prefix, { deadline }] of this.freezes) if (deadline <= now) this.freezes.delete(prefix);
    this.wake();
  }

  /** Gives the error code, or undefined. */
  run(index, command) {
    this.index = index;
    const code = this[command.op](command);
    this.wake();
    return code;
  }

  touch(name) {
    if (!this.locks.has(name))
      this.locks.set(name, {
        size: 1,
        delay: 0,
        maxHold: Infinity,
        shutUntil: 0,
        lastEnd: null,
        serials: [],
        keep: 20,
        pastCount: 0,
      });
    return this.locks.get(name);
  }

  absent = (name) => (this.locks.has(name) ? undefined : this.deleted.has(name) ? "deleted" : "not_found");
  unproven = (name, token) => this.absent(name) ?? (this.grantOf(name, token) ? undefined : "bad_token");

  open_lease({ lease, ttl }) {
    const span = this.leases.get(lease)?.span ?? ttl;
    this.leases.set(lease, { span, deadline: this.now + span });
  }

  renew_lease({ lease }) {
    return this.leases.has(lease) ? this.open_lease({ lease }) : "lost";
  }

  close_lease({ lease }) {
    this.endLease(lease, "released");
  }

  acquire({ name, names: more = [], mode, resources: wanted = 1, wait = 0, priority = 0, retry = false, ...rest }) {
    const { ttl, token, lease, serial, as, supersede } = rest;
    const names = [...new Set([name, ...more])];
    const resources = mode === "shared" ? 0 : wanted;
    const terms = { names, resources, ttl, token, lease, priority, supersede, serial, retry, as };
    const request = { ...terms, id: this.index, fence: 0, deadline: this.now + wait };
    for (const each of names) {
      if (this.deleted.has(each)) return "deleted";
      if (this.misfits(each, request)) return "invalid";
    }
    const isForSameLocks = (other) => `${other.names.toSorted()}` === `${names.toSorted()}`;
    for (const each of as === undefined ? [] : names) {
      const earlier = this.heldAs(each, as) ?? this.waiters(each).find((other) => other.as === as);
      if (!earlier) continue;
      if (!isForSameLocks(earlier) || earlier.resources !== resources || earlier.ttl !== ttl) return "invalid";
      if (earlier.fence) return void Object.assign(earlier, { lease: undefined, isConfirmed: true, isShared: true });
    }
    if (!this.leases.has(lease)) return "lost";
    const mayWaitAndSee = (each) => wait > 0 && this.isInDoubt(each) && this.lastSerial(each).serial === serial;
    if (names.some((each) => this.isSpent(each, serial) && !mayWaitAndSee(each))) return "superseded";
    const isFree = names.every(
      (each) => this.waiters(each).every((other) => other.priority < priority) && this.fits(each, request),
    );
    if (!isFree && wait === 0) return "busy";

    const isOlder = (a, b) => ((a.serial ?? -1) - (b.serial ?? -1) || a.id - b.id) < 0;
    const givesWay = (a, b) => isOlder(a, b) && a.priority <= b.priority;
    const rivals = supersede ? this.waiters(name).filter((other) => other.supersede && isForSameLocks(other)) : [];
    if (rivals.some((rival) => givesWay(request, rival))) return "superseded";
    for (const rival of rivals) if (givesWay(rival, request)) this.end(rival);

    for (const each of names) this.touch(each);
    this.requests.push(request);
    if (isFree && ttl !== undefined) request.lease = undefined;
    if (isFree) this.grant(request);
  }

  confirm({ token }) {
    const request = this.requests.find((each) => each.token === token && each.fence);
    if (!request) return "lost";
    if (request.ttl !== undefined) request.lease = undefined;
    request.isConfirmed = true;
  }

  cancel({ token, used }) {
    const request = this.requests.find((each) => each.token === token);
    if (request && !request.isShared) this.end(request, used ? "expired" : "cancelled");
  }

  freeze({ prefix, ttl = Infinity, min_priority = Infinity }) {
    this.freezes.set(prefix, { least: min_priority, deadline: this.now + ttl });
  }

  thaw({ prefix }) {
    this.freezes.delete(prefix);
  }

  admin({ name, set_serial, keep_history }) {
    if (this.deleted.has(name)) return "deleted";
    const lock = this.touch(name);
    if (set_serial !== undefined) lock.serials.push({ serial: set_serial });
    if (keep_history === undefined) return;
    Object.assign(lock, { keep: keep_history, pastCount: Math.min(lock.pastCount, Math.max(1, keep_history)) });
  }

  release({ name, token, as, force, id, resources, result, keep_for }) {
    if (id !== undefined) {
      const request = this.requests.find((each) => each.id === id && each.names.includes(name));
      return request && this.end(request, "invalidated");
    }
    if (as !== undefined) token = this.heldAs(name, as)?.token;
    const refusal = force ? this.absent(name) : this.unproven(name, token);
    if (refusal) return refusal;
    if (!force) {
      const request = this.grantOf(name, token);
      if (!keep_for) return this.end(request, "released", result);
      if (request.isFinished || request.as !== undefined) return "invalid";
      this.remember(request, "released", result);
      const deadline = Math.min(request.cap, this.now + keep_for);
      return void Object.assign(request, {
        isFinished: true,
        isConfirmed: true,
        lease: undefined,
        ttl: keep_for,
        deadline,
      });
    }
    if (resources === undefined) return this.holders(name).forEach((each) => this.end(each, "invalidated"));
    for (let left = resources; left > 0; left -= 1) {
      const oldest = this.holders(name).find((each) => each.resources > 0);
      if (oldest?.resources === 1) this.end(oldest, "invalidated");
      else if (oldest) this.shrink(oldest, oldest.resources - 1);
    }
  }

  renew({ name, token, ttl }) {
    const request = this.grantOf(name, token);
    if (!request) return this.unproven(name, token);
    if (request.isFinished) return "bad_token";
    if (!Number.isFinite(request.ttl)) return "invalid";
    request.deadline = Math.min(request.cap, Math.max(request.deadline, this.now + ttl));
  }

  downgrade({ name, token }) {
    const request = this.grantOf(name, token);
    if (!request) return this.unproven(name, token);
    if (request.resources > 0 && request.names.some((each) => this.holders(each).length > 1)) return "busy";
    this.shrink(request, 0);
  }

  create({ name, resources, lock_delay, max_hold }) {
    if (this.locks.get(name)?.created || this.isInUse(name)) return "exists";
    this.deleted.delete(name);
    Object.assign(this.touch(name), {
      created: true,
      size: resources,
      delay: lock_delay,
      maxHold: max_hold || Infinity,
    });
  }

  context({ name, token, resources }) {
    if (!this.grantOf(name, token)) return this.unproven(name, token);
    const hasShrunk = resources < this.locks.get(name).size;
    this.locks.get(name).size = resources;
    for (const waiter of this.waiters(name)) if (hasShrunk && this.misfits(name, waiter)) this.end(waiter);
  }

  delete({ name }) {
    if (!this.locks.has(name)) return this.absent(name);
    for (const request of [...this.waiters(name), ...this.holders(name)]) this.end(request, "invalidated");
    this.locks.delete(name);
    this.deleted.add(name);
  }
}
