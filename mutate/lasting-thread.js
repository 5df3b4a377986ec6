import { EventEmitter } from "node:events";
import { join } from "node:path";
import { Worker } from "node:worker_threads";

let thread;
let listener;

/** A worker of vitest's pools whose thread outlives the run, so that the source is loaded once and not for each mutant. */
class LastingWorker extends EventEmitter {
  name = "lasting-thread";
  #options;
  #config;
  #isFirst = !thread;

  constructor(options) {
    super();
    this.#options = options;
  }

  async start() {
    listener = this;
    if (thread) return;
    const { distPath, env, execArgv } = this.#options;
    thread = new Worker(join(distPath, "workers/threads.js"), { env, execArgv });
    for (const event of ["message", "error", "exit"]) thread.on(event, (value) => listener.emit(event, value));
  }

  send(message) {
    // Each run has its own configuration, which names the tests that reach the mutant.
    if (message.type === "start") this.#config = message.context.config;
    if (message.type === "start" && !this.#isFirst) this.#answer("started");
    else if (message.type === "stop") this.#answer("stopped");
    else if (message.type === "run")
      thread.postMessage({ ...message, context: { ...message.context, config: this.#config } });
    else thread.postMessage(message);
  }

  async stop() {}

  deserialize(data) {
    return data;
  }

  #answer(type) {
    setImmediate(() => this.emit("message", { type, __vitest_worker_response__: true }));
  }
}

/** A plug-in, since Stryker overrides the pool that a configuration names. */
export const lastingThread = {
  name: "lasting-thread",
  configureVitest({ project: { config } }) {
    config.pool = "lasting-thread";
    config.poolRunner = { name: config.pool, createPoolWorker: (options) => new LastingWorker(options) };
  },
};
