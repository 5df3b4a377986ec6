// The two checks that yargs takes from node:assert, which is slow to load.
exports.strictEqual = (a, b, message) => Object.is(a, b) || require("node:assert").strictEqual(a, b, message);
exports.notStrictEqual = (a, b, message) => !Object.is(a, b) || require("node:assert").notStrictEqual(a, b, message);
