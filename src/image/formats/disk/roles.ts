import type { Partition } from "./partitions.ts";

/** What a partition's type says that it is for, by the Discoverable Partitions Specification. */
const TYPES = {
  esp: ["c12a7328-f81f-11d2-ba4b-00a0c93ec93b", "0xef"],
  xbootldr: ["bc13c2ff-59e6-4262-a352-b275fd6f7172", "0xea"],
  var: ["4d21b016-b534-45c2-a9fb-5c16e091fd2d"],
  // /home, /srv, /var/tmp and swap.
  data: [
    "933ac7e1-2eb4-4f13-b844-0e14e2aef915",
    "3b8f8425-20e0-4f3b-907f-1a25a76f98e8",
    "7ec6f557-3bc5-4aca-b293-16ef5df639d1",
    "0657fd6d-a4ab-43c4-84e5-0933c84b4f4f",
  ],
  // For x86, x86-64, ARM, ARM64, RISC-V 32 and 64, LoongArch, little-endian MIPS 32 and 64, and PowerPC 32, 64 and 64LE.
  usr: [
    "75250d76-8cc6-458e-bd66-bd47cc81a812",
    "8484680c-9521-48c6-9c11-b0720656f69e",
    "7d0359a3-02b3-4f0a-865c-654403e70625",
    "b0e01050-ee5f-4390-949a-9101b17104e9",
    "b933fb22-5c3f-4f91-af90-e2bb0fa50702",
    "beaec34b-8442-439b-a40b-984381ed097d",
    "e611c702-575c-4cbe-9a46-434fa0bf7e3f",
    "0f4868e9-9952-4706-979f-3ed3a473e947",
    "c97c1f32-ba06-40b4-9f22-236061b08aa8",
    "7d14fec5-cc71-415d-9d6c-06bf0b3c3eaf",
    "2c9739e2-f068-46b3-9fd0-01c5a9afbcca",
    "15bb03af-77e7-4d4a-b12b-c0d084f7491c",
  ],
  root: [
    "44479540-f297-41b2-9af7-d131d5f0458a",
    "4f68bce3-e8cd-4db1-96e7-fbcaf984b709",
    "69dad710-2ce4-4e3c-b16c-21a1d49abed3",
    "b921b045-1df0-41c3-af44-4c6f280d3fae",
    "60d5a7fe-8e7d-435c-b714-3dd8162144e1",
    "72ec70a6-cf74-40e6-bd49-4bda08e8f224",
    "77055800-792c-4f94-b39a-98c91b762bb6",
    "37c58c8a-d913-4156-a25f-48b1b64e07f0",
    "700bda43-7a34-4507-b179-eeb93d7a7ca3",
    "1de3f1ef-fa98-47b5-8dcd-4a860a654d78",
    "912ade1d-a839-4913-8964-a10eee08fbd2",
    "c31c45e6-3f39-412e-80fb-4809c4980599",
  ],
  "usr-verity": [
    "8f461b0d-14ee-4e81-9aa9-049b6fb97abd",
    "77ff5f63-e7b6-4633-acf4-1565b864c0e6",
    "c215d751-7bcd-4649-be90-6627490a4c05",
    "6e11a4e7-fbca-4ded-b9e9-e1a512bb664e",
    "cb1ee4e3-8cd0-4136-a0a4-aa61a32e8730",
    "8f1056be-9b05-47c4-81d6-be53128e5b54",
    "f46b2c26-59ae-48f0-9106-c50ed47f673d",
    "46b98d8d-b55c-4e8f-aab3-37fca7f80752",
    "3c3d61fe-b5f3-414d-bb71-8739a694a4ef",
    "df765d00-270e-49e5-bc75-f47bb2118b09",
    "bdb528a5-a259-475f-a87d-da53fa736a07",
    "ee2b9983-21e8-4153-86d9-b6901a54d1ce",
  ],
  "root-verity": [
    "d13c5d3b-b5d1-422a-b29f-9454fdc89d76",
    "2c7357ed-ebd2-46d9-aec1-23d437ec2bf5",
    "7386cdf2-203c-47a9-a498-f2ecce45a2d6",
    "df3300ce-d69f-4c92-978c-9bfb0f38d820",
    "ae0253be-1167-4007-ac68-43926c14c5de",
    "b6ed5582-440b-4209-b8da-5ff7c419ea3d",
    "f3393b22-e9af-4613-a948-9d3bfbd0c535",
    "d7d150d2-2a04-4a33-8f12-16651205ff7b",
    "16b417f8-3e06-4f57-8dd2-9b5232f41aa6",
    "98cfe649-1588-46dc-b2f0-add147424925",
    "9225a9a3-3c19-4d89-b4f6-eeff88f17631",
    "906bd944-4589-4aae-a4e4-dd983917446a",
  ],
};
const NO_AUTO = 1n << 63n;

export type Role = keyof typeof TYPES;

export const hasRole = ({ type }: Pick<Partition, "type">, role: Role): boolean => TYPES[role].includes(type);

/** The partitions of a role that systemd would mount with no line in fstab. */
export function discovered(partitions: readonly Partition[], role: Role): Partition[] {
  return partitions.filter((partition) => hasRole(partition, role) && !(partition.flags & NO_AUTO));
}
