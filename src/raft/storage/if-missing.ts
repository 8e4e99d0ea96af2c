/** For `catch`: a file that does not exist gives the fallback. */
export function ifMissing<Value>(fallback: Value): (error: NodeJS.ErrnoException) => Value {
  return (error) => {
    if (error.code === "ENOENT") return fallback;
    throw error;
  };
}
