// Loaded into a process under test, whose wall clock is then SHIFT_MS ahead.
const { now } = Date;

Date.now = () => now() + Number(process.env.SHIFT_MS);
