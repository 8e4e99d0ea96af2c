// The rules and the dashboard in deploy/.
import { readFileSync } from "node:fs";
import { fileURLToPath } from "node:url";
import { parse } from "yaml";

export const pathOf = (file) => fileURLToPath(new URL(`../../../${file}`, import.meta.url));

export const ALERTS_FILE = pathOf("deploy/alerts.yml");
export const RULES = parse(readFileSync(ALERTS_FILE, "utf8")).groups.flatMap(({ rules }) => rules);
export const DASHBOARD = JSON.parse(readFileSync(pathOf("deploy/grafana.json"), "utf8"));

export const metricsIn = (expr) => expr.match(/\b(?:cleat|process|nodejs)_\w+/g);
