/**
 * The developer's own settings for Cleat, what the test runner tells its children, and extra authorities. No test
 * needs those, and Node 20 parses them all before it runs anything, which can take a fifth of a command's time.
 */
const LEFT_OUT = /^(?:CLEAT_|NODE_TEST_|NODE_EXTRA_CA_CERTS$)/;

/** The variables that a test passes on to a node, the command line or a shell. */
export function inheritedEnvironment() {
  return Object.fromEntries(Object.entries(process.env).filter(([name]) => !LEFT_OUT.test(name)));
}
