fn main() -> std::process::ExitCode {
    meterua::cli::main()
}
