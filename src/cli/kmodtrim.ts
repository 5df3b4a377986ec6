import { KMODTRIM } from "./program.ts";
import { runAsProcess } from "./run.ts";

runAsProcess(KMODTRIM);
