// An authority that issues certificates with any dates and uses.
import { execFileSync } from "node:child_process";
import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { temporaryDirectory } from "./cluster.js";
import { certificate } from "./keys.js";

const HOUR_MS = 3_600_000;
const stamp = (hours) => new Date(Date.now() + hours * HOUR_MS).toISOString().replace(/[-T:]|\.\d+/g, "");

export class Issuer {
  #directory = temporaryDirectory();
  #own;

  constructor(name) {
    this.#own = certificate(this.#directory, name);
    this.ca = this.#own.cert;
    const settings =
      "database=index\nnew_certs_dir=.\nrand_serial=yes\nunique_subject=no\ndefault_md=sha256\npolicy=any";
    writeFileSync(join(this.#directory, "ca.cnf"), `[ca]\ndefault_ca=own\n[own]\n${settings}\n[any]\nCN=supplied\n`);
    writeFileSync(join(this.#directory, "index"), "");
  }

  /** Gives `{ cert, key, ca }`. `from` and `to` are in hours from now. */
  issue(name, { from = -1, to = 24, names = ["DNS:localhost", "IP:127.0.0.1"], uses = "serverAuth,clientAuth" } = {}) {
    const cwd = this.#directory;
    const openssl = (words) => execFileSync("openssl", words.split(" "), { cwd, stdio: "pipe", encoding: "utf8" });
    writeFileSync(join(cwd, "extensions"), `subjectAltName=${names}\nextendedKeyUsage=${uses}\n`);
    openssl(`req -new -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -keyout key -subj /CN=${name} -out request`);
    const signer = `-config ca.cnf -cert ${this.#own.certFile} -keyfile ${this.#own.keyFile}`;
    const dates = `-startdate ${stamp(from)} -enddate ${stamp(to)}`;
    const cert = openssl(`ca -batch -notext ${signer} ${dates} -extfile extensions -in request`);
    return { cert, key: readFileSync(join(cwd, "key"), "utf8"), ca: this.ca };
  }
}
