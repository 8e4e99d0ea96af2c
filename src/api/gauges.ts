import { Gauge, type Registry } from "prom-client";

/** Gives a function that adds a gauge to the registry, with the prefix before its name. */
export function gaugesIn(registry: Registry, prefix = ""): (name: string, help: string, ...labels: string[]) => Gauge {
  return (name, help, ...labelNames) => new Gauge({ name: prefix + name, help, labelNames, registers: [registry] });
}
