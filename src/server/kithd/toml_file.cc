#include "server/kithd/toml_file.h"

#include <cerrno>
#include <cstring>
#include <fstream>
#include <optional>

#define TOML_ENABLE_FORMATTERS 0
#include <toml++/toml.h>

#include "base/ids.h"
#include "base/limits.h"

namespace kith::kithd {
namespace {

constexpr size_t kMaxFileBytes = 64 * kKiB;

std::optional<std::string> ScalarText(const toml::node& node) {
  if (const auto* text = node.as_string()) return text->get();
  if (const auto* integer = node.as_integer()) return fmt::format("{}", integer->get());
  if (const auto* real = node.as_floating_point()) return fmt::format("{}", real->get());
  if (const auto* boolean = node.as_boolean()) return fmt::format("{}", boolean->get());
  return std::nullopt;
}

std::optional<std::string> ValueText(const toml::node& node) {
  if (!node.is_array()) return ScalarText(node);
  std::string joined;
  for (const toml::node& element : *node.as_array()) {
    const std::optional<std::string> text = ScalarText(element);
    if (!text) return std::nullopt;
    joined += (joined.empty() ? "" : ",") + *text;
  }
  return joined;
}

Status Collect(const toml::table& table, const std::string& name, TomlFile& file) {
  TomlTable& values = file[name];
  for (const auto& [key, node] : table) {
    if (node.is_table() && name.empty() && !key.empty()) {
      KITH_RETURN_IF_ERROR(Collect(*node.as_table(), std::string(key.str()), file));
    } else if (std::optional<std::string> text = ValueText(node)) {
      values.emplace(key.str(), *std::move(text));
    } else {
      return FailedPrecondition("line {}: {} is not a string, a number, a boolean or a list",
                                node.source().begin.line, Quote(key.str()));
    }
  }
  return OkStatus();
}

StatusOr<TomlFile> Read(const std::string& path) {
  std::ifstream in(path, std::ios::binary);
  std::string text(kMaxFileBytes + 1, '\0');
  in.read(text.data(), static_cast<std::streamsize>(text.size()));
  if (!in.is_open() || in.bad()) return FailedPrecondition("{}", std::strerror(errno));
  text.resize(in.gcount());
  if (text.size() > kMaxFileBytes) {
    return FailedPrecondition("it is over {} KiB, too long for settings", kMaxFileBytes / kKiB);
  }
  try {
    TomlFile file;
    KITH_RETURN_IF_ERROR(Collect(toml::parse(text), "", file));
    return file;
  } catch (const toml::parse_error& error) {
    return FailedPrecondition("line {}: {}", error.source().begin.line,
                              Printable(error.description()));
  }
}

}  // namespace

StatusOr<TomlFile> ReadTomlFile(const std::string& path) {
  StatusOr<TomlFile> file = Read(path);
  KITH_RETURN_IF_ERROR(WithContext(file.status(), "cannot read " + Quote(path)));
  return file;
}

}  // namespace kith::kithd
