#include "tools/kith/command_line.h"

#include <algorithm>
#include <map>
#include <optional>

#include <CLI/CLI.hpp>

#include "base/ids.h"
#include "tools/kith/examples.h"

namespace kith::command {
namespace {

// CLI11 gives a meaning to words such as "-x", "++" and "[a,b]", which here are ids or text. They
// pass through it behind this byte, which no argument of a process can hold.
constexpr char kShield = '\0';

// The words in the reverse order that CLI11 takes.
std::vector<std::string> Shield(const std::vector<std::string>& words) {
  std::vector<std::string> shielded;
  bool options_ended = false;
  for (std::string word : words) {
    if (!options_ended && word == "--") {
      options_ended = true;
      continue;
    }
    const bool is_option = word == "-h" || (word.starts_with("--") && std::isalpha(word[2]) != 0 &&
                                            word.find(' ') >= word.find('='));
    if (options_ended || (!is_option && std::isalnum(static_cast<unsigned char>(word[0])) == 0)) {
      word.insert(word.begin(), kShield);
    } else if (const size_t equals = word.find('='); is_option && equals != word.npos) {
      word.insert(equals + 1, 1, kShield);
    }
    shielded.push_back(std::move(word));
  }
  std::ranges::reverse(shielded);
  return shielded;
}

std::string Unshield(std::string word) {
  if (word.starts_with(kShield)) word.erase(0, 1);
  return word;
}

Parameters CommonParameters() {
  return {{"--addr HOST:PORT", Kind::kText,
           fmt::format("Front ends, separated by commas (KITH_ADDR, or {})", kDefaultAddress)},
          {"--json", Kind::kFlag, "Print one JSON object"},
          {"--timeout SECONDS", Kind::kSeconds, "How long to wait for the cluster"},
          {"--tls-ca FILE", Kind::kBytes, "Use TLS, and trust this authority (KITH_TLS_CA)"},
          {"--token-file FILE", Kind::kBytes,
           "Holds the token to show (KITH_TOKEN_FILE, or the token in KITH_TOKEN)"},
          {"--insecure", Kind::kFlag, "Do without TLS beyond this machine"}};
}

// The commands as a tree of CLI11's, for one parse.
class Parser {
 public:
  explicit Parser(const Commands& commands) {
    Prepare(root_, "");
    root_.set_version_flag("--version", KITH_VERSION);
    root_.footer(
        ExamplesOf("") +
        "\n"
        "`kith COMMAND --help` describes a command. After `--`, every word is an argument.\n"
        "Exit status: 0 done, 1 failed, 2 wrong usage.");
    for (const Command& command : commands) Add(command);
  }

  StatusOr<Invocation> Parse(const std::vector<std::string>& words) {
    std::optional<std::string> complaint;
    try {
      root_.parse(Shield(words));
    } catch (const CLI::CallForHelp&) {
      return Invocation{.help = Chosen().help(Above(Chosen()))};
    } catch (const CLI::CallForVersion&) {
      return Invocation{.help = "kith " KITH_VERSION "\n"};
    } catch (const CLI::ParseError& error) {
      complaint = error.what();
    }
    const Node& chosen = nodes_.at(&Chosen());
    // A misspelt option is the likely cause of whatever else is wrong.
    if (const std::vector<std::string> extras = root_.remaining(true); !extras.empty()) {
      const char* what = extras[0].starts_with("--") ? "unknown option"
                         : chosen.command != nullptr ? "unexpected argument"
                                                     : "unknown command";
      complaint = fmt::format("{} {}", what, Quote(Unshield(extras[0])));
    }
    if (!complaint && chosen.command == nullptr) complaint = "a command is needed";
    if (complaint) return UsageError("{}; see `{} --help`", *complaint, chosen.path);

    Invocation invocation{.command = chosen.command};
    for (const auto& [parameter, option] : options_) {
      if (option->count() == 0) continue;
      std::vector<std::string> values;
      for (const std::string& value : option->results()) values.push_back(Unshield(value));
      KITH_RETURN_IF_ERROR(invocation.arguments.Set(parameter, values));
    }
    return invocation;
  }

 private:
  struct Node {
    std::string path;                  // "kith user add"
    const Command* command = nullptr;  // Null for a mere group, such as "kith user".
  };

  std::string Above(const CLI::App& app) const {
    return app.get_parent() == nullptr ? "" : nodes_.at(app.get_parent()).path;
  }

  void Prepare(CLI::App& app, const std::string& above) {
    nodes_[&app].path = above + (above.empty() ? "" : " ") + app.get_name();
    // With one command chosen, a later word such as "status" is an id.
    app.require_subcommand(0, 1)->allow_extras()->group("Commands");
    for (const Parameter& parameter : CommonParameters()) {
      Declare(app, parameter).group("Common options");
    }
  }

  void Add(const Command& command) {
    CLI::App* app = &root_;
    for (const std::string& word : CLI::detail::split(command.name, ' ')) {
      const auto same = app->get_subcommands([&](CLI::App* it) { return it->get_name() == word; });
      if (!same.empty()) {
        app = same.front();
        continue;
      }
      if (app != &root_ && nodes_.at(app).command == nullptr) {
        const std::string& so_far = app->get_description();
        app->description(so_far.empty() ? word : fmt::format("{} | {}", so_far, word));
      }
      app = app->add_subcommand(word);
      Prepare(*app, Above(*app));
    }
    nodes_.at(app).command = &command;
    app->description(command.summary);
    app->footer(ExamplesOf(command.name));
    for (const Parameter& parameter : command.parameters) Declare(*app, parameter);
  }

  CLI::Option& Declare(CLI::App& app, const Parameter& parameter) {
    const std::string name = parameter.name();
    CLI::Option* option = parameter.kind == Kind::kFlag
                              ? app.add_flag(name)->disable_flag_override()
                              : app.add_option(name)->type_name(parameter.usage.substr(
                                    std::min(name.size() + 1, parameter.usage.size())));
    option->description(parameter.help);
    option->required(parameter.arity == Arity::kRequired || parameter.arity == Arity::kOneOrMore);
    if (parameter.arity == Arity::kAny || parameter.arity == Arity::kOneOrMore) {
      option->take_all();
      if (option->get_positional()) option->expected(1, -1)->allow_extra_args();
    }
    options_.emplace_back(parameter, option);
    return *option;
  }

  const CLI::App& Chosen() const {
    const CLI::App* app = &root_;
    while (!app->get_subcommands().empty()) app = app->get_subcommands().front();
    return *app;
  }

  CLI::App root_{"The command line of Kith, a sharded store for social graphs.", "kith"};
  std::map<const CLI::App*, Node> nodes_;
  std::vector<std::pair<Parameter, CLI::Option*>> options_;
};

}  // namespace

StatusOr<Invocation> ParseCommandLine(const Commands& commands,
                                      const std::vector<std::string>& words) {
  return Parser(commands).Parse(words);
}

StatusOr<std::vector<std::string>> SplitWords(std::string_view line) {
  std::vector<std::string> words;
  bool in_word = false;
  std::optional<char> quote;
  for (size_t i = 0; i < line.size(); ++i) {
    const char c = line[i];
    if (c == kShield) return InvalidArgument("the line holds a zero byte");
    if (!quote && (c == ' ' || c == '\t' || c == '\r')) {
      in_word = false;
      continue;
    }
    if (!in_word && c == '#') break;
    if (!std::exchange(in_word, true)) words.emplace_back();
    const char next = i + 1 < line.size() ? line[i + 1] : '\0';
    if (c == '\\' && next != '\0' && (!quote || (quote == '"' && (next == '"' || next == '\\')))) {
      words.back() += line[++i];
    } else if (c == quote) {
      quote.reset();
    } else if (!quote && (c == '"' || c == '\'')) {
      quote = c;
    } else {
      words.back() += c;
    }
  }
  if (quote) return InvalidArgument("a quote is not closed");
  return words;
}

}  // namespace kith::command
