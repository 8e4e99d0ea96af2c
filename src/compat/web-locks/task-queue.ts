interface QueuedTask {
  readonly isRead: boolean;
  /** Sends its command at once. Resolves when the cluster has applied it, or it has failed. */
  readonly start: () => Promise<unknown>;
}

/** Keeps the writes of one round in a single batch of the client's, even if each has the longest name and note. */
const TASKS_PER_ROUND = 128;

/**
 * The specification's lock task queue: a manager's steps take effect in the order in which they were asked for.
 *
 * The client alone does not promise that. A read can overtake a write, and so can a later batch of writes when an
 * earlier one is lost on its way to the leader. So tasks go in rounds, each of writes or of reads, one round at a time.
 */
export class TaskQueue {
  readonly #tasks: QueuedTask[] = [];
  #isRunning = false;

  write<Result>(start: () => Promise<Result>): Promise<Result> {
    return this.#add(false, start);
  }

  read<Result>(start: () => Promise<Result>): Promise<Result> {
    return this.#add(true, start);
  }

  #add<Result>(isRead: boolean, start: () => Promise<Result>): Promise<Result> {
    return new Promise((resolve, reject) => {
      this.#tasks.push({ isRead, start: () => start().then(resolve, reject) });
      if (!this.#isRunning) setImmediate(() => void this.#run());
      this.#isRunning = true;
    });
  }

  async #run(): Promise<void> {
    const tasks = this.#tasks;
    while (tasks.length > 0) {
      let size = 1;
      while (size < TASKS_PER_ROUND && size < tasks.length && tasks[size]?.isRead === tasks[0]?.isRead) size += 1;
      await Promise.all(tasks.splice(0, size).map((task) => task.start()));
    }
    this.#isRunning = false;
  }
}
