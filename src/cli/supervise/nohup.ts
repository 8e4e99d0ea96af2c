import { readProc } from "./proc-files.js";

/** Node leaves no trace of an ignored signal. But bash names the program that it ran in `_`, and a parent may show it. */
export function seemsUnderNohup(): boolean {
  const isNamed = process.env._?.endsWith("/nohup") === true;
  // If the parent has the same, it was started so itself, and may have reset the signal since.
  if (isNamed && !readProc(`${process.ppid}/environ`)?.includes("/nohup\0")) return true;
  return /^SigIgn:\s*[\da-f]*[13579bdf]$/m.test(readProc(`${process.ppid}/status`) ?? "");
}
