import { afterAll } from "vitest";
import { removeScratchFolders } from "./system.ts";

afterAll(removeScratchFolders);
