fn main() -> std::process::ExitCode {
    stormvane::main()
}
