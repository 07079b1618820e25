//! The commands that end by themselves, run as the built binary.

use std::path::Path;
use std::process::Command;

/// The exit code, standard output and standard error.
pub fn meterua(folder: &Path, arguments: &[&str]) -> (i32, String, String) {
    let output =
        Command::new(env!("CARGO_BIN_EXE_meterua")).current_dir(folder).args(arguments).output().unwrap();
    let text = |bytes| String::from_utf8(bytes).unwrap();
    (output.status.code().unwrap(), text(output.stdout), text(output.stderr))
}

#[test]
fn the_example_configuration_is_sound() {
    let (code, out, _) =
        meterua(Path::new(env!("CARGO_MANIFEST_DIR")), &["check", "--config", "config/meterua.toml"]);
    assert_eq!(code, 0);
    assert!(out.contains("meter heat1: im2300, unit 1, poll 5s, Europe/Moscow, 9600 8N2"), "{out}");
}

#[test]
fn a_mistake_gives_file_line_and_cause_and_exit_code_2() {
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("bad.toml"), "[server]\n\nlisen = '0.0.0.0:1'\n").unwrap();
    for command in ["check", "run"] {
        let (code, _, error) = meterua(folder.path(), &[command, "--config", "bad.toml"]);
        assert_eq!(
            (code, error.trim()),
            (2, "error: bad.toml:3: unknown key \"lisen\"; did you mean \"listen\"?")
        );
    }
}
