import js from "@eslint/js";
import { defineConfig } from "eslint/config";
import globals from "globals";
import typescript from "typescript-eslint";

const BASE = ["runtime", "protocol"];
const SERVER_SIDE = [...BASE, "raft", "statemachine", "overload"];

/** What each folder of src may import. docs/design.md says what each is for. */
const LAYERS = {
  runtime: [],
  protocol: [],
  raft: ["runtime"],
  statemachine: BASE,
  session: BASE,
  overload: [...BASE, "statemachine"],
  node: [...SERVER_SIDE, "session"],
  config: ["protocol", "raft"],
  backup: [...BASE, "raft", "statemachine"],
  api: [...BASE, "raft", "overload", "node", "config", "backup"],
  dashboard: ["protocol", "api"],
  client: [...BASE, "session"],
  server: [...SERVER_SIDE, "node", "config", "backup", "api", "dashboard", "client"],
  compat: [...BASE, "client"],
  cli: [...BASE, "config", "backup", "server", "client"],
};

// Only `#` hides a member from a user's subclass, from JSON and from a log. A constructor cannot be written that way.
const PRIVATE = {
  selector: "[accessibility=private]:not([kind=constructor])",
  message: "Write a private member as #name.",
};

function layer(name, allowed, files = `src/${name}/**/*.ts`) {
  const barred = Object.keys(LAYERS).filter((other) => other !== name && !allowed.includes(other));
  const imports = {
    selector: `Literal.source[value=/^([.][.][^.\\w])+(${barred.join("|")})[^-.\\w]/]`,
    message: `${name} may import ${allowed.join(", ") || "no other folder"}.`,
  };
  return { files: [files], rules: { "no-restricted-syntax": ["error", imports, PRIVATE] } };
}

export default defineConfig(
  { ignores: ["dist", "build", "src/protocol/generated", "test/package/application/*.ts"] },
  js.configs.recommended,
  { languageOptions: { globals: globals.node }, rules: { eqeqeq: "error" } },
  {
    files: ["**/*.ts"],
    extends: [typescript.configs.recommendedTypeChecked],
    languageOptions: { parserOptions: { projectService: true } },
    rules: {
      "@typescript-eslint/explicit-function-return-type": ["error", { allowExpressions: true }],
      "@typescript-eslint/no-non-null-assertion": "error",
      "no-restricted-syntax": ["error", PRIVATE],
    },
  },
  {
    files: ["test/package/application/*.spec.js"],
    languageOptions: { sourceType: "commonjs", globals: globals.jest },
  },
  Object.entries(LAYERS).map(([name, allowed]) => layer(name, allowed)),
  // It runs a member in memory, and is loaded only on demand.
  layer("compat", [...LAYERS.compat, "raft", "node", "api", "server"], "src/compat/embedded.ts"),
);
