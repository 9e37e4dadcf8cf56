#![no_main]

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    mpolsr_fuzzing::tunnel(input);
});
