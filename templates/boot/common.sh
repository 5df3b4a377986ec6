# shellcheck shell=sh
# Shared by the scripts that kmodtrim boot puts into its throw-away copy of an image.
# They report through the kernel's log: it needs no driver beyond the console's,
# its lines are written whole, and no getty can hang it up.

HERE=/.kmodtrim-boot

# say TAG TEXT
# A record of the log holds under 1,000 bytes, so a longer text goes in parts marked "+".
say() {
	rest=$2
	while [ ${#rest} -gt 800 ]; do
		part=$(printf '%.800s' "$rest")
		printf '<15>@kmodtrim %s+%s\n' "$1" "$part" >"$HERE/dev/kmsg"
		rest=${rest#"$part"}
	done
	printf '<15>@kmodtrim %s:%s\n' "$1" "$rest" >"$HERE/dev/kmsg"
}

# relay TAG
relay() {
	while IFS= read -r line || [ -n "$line" ]; do say "$1" "$line"; done
}
