#!/usr/bin/env bash
# Usage: tools/mutants 1|2|3 [CARGO MUTANTS ARGUMENTS]
# One pass of `cargo mutants`. Each pass gives slower tests to the mutants that are not yet caught,
# and lists the survivors in target/mutants.out/missed.txt. Remove that folder to start again.
# A test binary that overruns its time has caught its mutant, so run nothing else meanwhile.
set -euo pipefail
cd "$(dirname "$0")/.."

declare -i seconds
declare -a targets skipped
case ${1:-} in
1) seconds=4 targets=(--test=contract) skipped=(rule_12 batch:: cases:: mutex:: oracle:: support_code::) ;;
2) seconds=60 targets=(--lib --test={contract,faults,tracing}) skipped=(frozen rule_12) ;;
3) seconds=240 targets=(--tests) skipped=() ;;
*) echo "expected 1, 2 or 3" >&2 && exit 2 ;;
esac
if (($1 < 3)); then
    export PROPTEST_CASES=16
fi
shift

# RUSTC_BOOTSTRAP lets the stable test harness take --fail-fast.
declare -r host=$(rustc --print host-tuple | tr a-z.- A-Z__)
export "CARGO_TARGET_${host}_RUNNER=env RUSTC_BOOTSTRAP=1 timeout --signal=KILL $seconds"
export PROPTEST_MAX_SHRINK_ITERS=0
exec cargo mutants --iterate --timeout=900 "${targets[@]/#/--cargo-arg=}" "$@" \
    -- -- -Zunstable-options --fail-fast "${skipped[@]/#/--skip=}"
