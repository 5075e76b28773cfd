fn main() -> std::process::ExitCode {
    stormvane::agent_main()
}
