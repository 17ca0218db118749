fn main() -> std::process::ExitCode {
    kantor::command_line()
}
