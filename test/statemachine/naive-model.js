// The lock rules written the slow and obvious way: one list of requests, searched afresh for every question.

export class NaiveModel {
  now = 0;
  index = 0;
  /** In order of arrival. `fence` is 0 while one waits. */
  requests = [];
  locks = new Map();
  deleted = new Set();
  leases = new Map();

  holders = (name) =>
    this.requests.filter((each) => each.fence && each.names.includes(name)).sort((a, b) => a.fence - b.fence);
  waiters = (name) => this.requests.filter((each) => !each.fence && each.names.includes(name));
  grantOf = (name, token) => this.holders(name).find((each) => each.token === token);
  isInUse = (name) => this.holders(name).length + this.waiters(name).length > 0 || this.isShut(name);
  isShut = (name) => (this.locks.get(name)?.shutUntil ?? 0) > this.now;

  fits(name, resources) {
    const holders = this.holders(name);
    if (this.isShut(name)) return false;
    if (resources === 0) return holders.every((each) => each.resources === 0);
    const used = holders.reduce((sum, each) => sum + each.resources, 0);
    return holders.every((each) => each.resources > 0) && used + resources <= (this.locks.get(name)?.size ?? 1);
  }

  grant(request) {
    request.fence = this.index;
    request.slots = {};
    for (const name of request.names) {
      const taken = this.holders(name).flatMap((each) => each.slots[name] ?? []);
      request.slots[name] = [...Array(20).keys()].filter((slot) => !taken.includes(slot)).slice(0, request.resources);
    }
    request.cap = this.now + Math.min(...request.names.map((name) => this.locks.get(name).maxHold));
    request.deadline = Math.min(request.cap, this.now + (request.ttl ?? Infinity));
  }

  end(request, how) {
    this.requests.splice(this.requests.indexOf(request), 1);
    if (!request.fence || how === "cancelled") return;
    for (const lock of request.names.map((name) => this.locks.get(name))) {
      lock.lastEnd = how;
      if (how === "expired" && lock.delay) lock.shutUntil = Math.max(lock.shutUntil, this.now + lock.delay);
    }
  }

  shrink(request, resources) {
    request.resources = resources;
    for (const name of request.names) request.slots[name].length = resources;
  }

  wake() {
    for (const request of this.requests) {
      const isNext = (name) => this.waiters(name)[0] === request && this.fits(name, request.resources);
      if (!request.fence && request.names.every(isNext)) this.grant(request);
    }
  }

  endLease(id, how) {
    for (const request of this.requests.filter((each) => each.lease === id)) {
      this.end(request, request.ttl === undefined ? how : "cancelled");
    }
    this.leases.delete(id);
  }

  stamp(index, now) {
    Object.assign(this, { index, now });
    for (const request of this.requests.filter((each) => each.deadline <= now)) {
      this.end(request, request.lease && request.ttl !== undefined ? "cancelled" : "expired");
    }
    for (const [id, lease] of this.leases) if (lease.deadline <= now) this.endLease(id, "expired");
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
      this.locks.set(name, { size: 1, delay: 0, maxHold: Infinity, shutUntil: 0, lastEnd: null });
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

  acquire({ name, names: more = [], mode, resources: wanted = 1, wait = 0, ttl, token, lease }) {
    const names = [...new Set([name, ...more])];
    const resources = mode === "shared" ? 0 : wanted;
    for (const each of names) {
      if (this.deleted.has(each)) return "deleted";
      if (resources > (this.locks.get(each)?.size ?? 1)) return "invalid";
    }
    if (!this.leases.has(lease)) return "lost";
    const isFree = names.every((each) => this.waiters(each).length === 0 && this.fits(each, resources));
    if (!isFree && wait === 0) return "busy";
    for (const each of names) this.touch(each);
    const request = { id: this.index, names, resources, ttl, token, lease, fence: 0, deadline: this.now + wait };
    this.requests.push(request);
    if (isFree && ttl !== undefined) request.lease = undefined;
    if (isFree) this.grant(request);
  }

  confirm({ token }) {
    const request = this.requests.find((each) => each.token === token && each.fence);
    if (!request) return "lost";
    if (request.ttl !== undefined) request.lease = undefined;
  }

  cancel({ token }) {
    const request = this.requests.find((each) => each.token === token);
    if (request) this.end(request, "cancelled");
  }

  release({ name, token, force, resources }) {
    const refusal = force ? this.absent(name) : this.unproven(name, token);
    if (refusal) return refusal;
    if (!force) return this.end(this.grantOf(name, token), "released");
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
    this.locks.get(name).size = resources;
    for (const waiter of this.waiters(name)) if (waiter.resources > resources) this.end(waiter);
  }

  delete({ name }) {
    if (!this.locks.has(name)) return this.absent(name);
    for (const request of [...this.waiters(name), ...this.holders(name)]) this.end(request, "invalidated");
    this.locks.delete(name);
    this.deleted.add(name);
  }
}
