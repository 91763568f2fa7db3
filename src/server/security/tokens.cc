#include "server/security/tokens.h"

#include <algorithm>
#include <array>
#include <vector>

#include <absl/strings/ascii.h>
#include <absl/strings/escaping.h>
#include <absl/strings/match.h>
#include <absl/strings/str_split.h>
#include <openssl/rand.h>
#include <openssl/sha.h>
#include <spdlog/spdlog.h>

#include "base/check.h"
#include "base/disk_file.h"
#include "base/ids.h"
#include "base/limits.h"

namespace kith {
namespace {

using ByDigest = absl::flat_hash_map<std::string, Principal>;

constexpr size_t kMaxTokenFileBytes = 1 * kMiB;
constexpr std::string_view kDigestPrefix = "sha256:";

std::string Hex(std::span<const unsigned char> bytes) {
  return absl::BytesToHexString({reinterpret_cast<const char*>(bytes.data()), bytes.size()});
}

std::string DigestOf(std::string_view token) {
  std::array<unsigned char, SHA256_DIGEST_LENGTH> digest{};
  SHA256(reinterpret_cast<const unsigned char*>(token.data()), token.size(), digest.data());
  return std::string(kDigestPrefix) + Hex(digest);
}

Status AddTokenLine(const std::vector<std::string>& words, ByDigest& tokens) {
  const auto is_digest = [](std::string_view word) {
    return word.starts_with(kDigestPrefix) && word.size() == DigestOf("").size() &&
           std::ranges::all_of(word.substr(kDigestPrefix.size()), absl::ascii_isxdigit);
  };
  if (words.size() != 3 || !ValidateName("", words[0]).ok() || !is_digest(words[2])) {
    return InvalidArgument("it is not NAME RIGHTS sha256:HEX; `kith token add` writes such lines");
  }
  KITH_ASSIGN_OR_RETURN(const Rights rights, Rights::Parse(words[1]));
  const bool is_new =
      tokens.emplace(absl::AsciiStrToLower(words[2]), Principal{words[0], rights}).second;
  return is_new ? OkStatus() : InvalidArgument("its token is listed twice");
}

StatusOr<ByDigest> ParseTokens(const std::string& text) {
  ByDigest tokens;
  size_t number = 0;
  for (const absl::string_view line : absl::StrSplit(text, '\n')) {
    ++number;
    const std::vector<std::string> words =
        absl::StrSplit(line.substr(0, line.find('#')), absl::ByAnyChar(" \t\r"), absl::SkipEmpty());
    if (words.empty()) continue;
    KITH_RETURN_IF_ERROR(WithContext(AddTokenLine(words, tokens), fmt::format("line {}", number)));
  }
  return tokens;
}

// The token in an authorization header; empty if it has none.
std::string TokenIn(std::string_view authorization) {
  const std::pair<std::string, std::string> parts =
      absl::StrSplit(ToAbsl(authorization), absl::MaxSplits(' ', 1));
  const absl::string_view value = absl::StripAsciiWhitespace(parts.second);
  if (absl::EqualsIgnoreCase(parts.first, "Bearer")) return std::string(value);
  std::string login;
  if (!absl::EqualsIgnoreCase(parts.first, "Basic") || !absl::Base64Unescape(value, &login))
    return "";
  return login.substr(login.find(':') + 1);
}

}  // namespace

std::string NewToken() {
  std::array<unsigned char, 32> bytes{};
  KITH_CHECK(RAND_bytes(bytes.data(), bytes.size()) == 1);
  return "kith_" + Hex(bytes);
}

StatusOr<std::string> WithToken(std::string file, std::string_view name, std::string_view rights,
                                std::string_view token) {
  KITH_RETURN_IF_ERROR(ValidateName("token name", name));
  KITH_RETURN_IF_ERROR(Rights::Parse(rights));
  KITH_ASSIGN_OR_RETURN(const ByDigest known, ParseTokens(file));
  for (const auto& [digest, principal] : known) {
    if (principal.name == name) return AlreadyExists("there is a token named {}", Quote(name));
  }
  if (file.empty()) file = "# NAME RIGHTS DIGEST. To revoke a token, delete its line.";
  if (!file.ends_with('\n')) file += '\n';
  return fmt::format("{}{} {} {}\n", file, name, rights, DigestOf(token));
}

StatusOr<std::shared_ptr<Tokens>> Tokens::Read(std::string path) {
  KITH_ASSIGN_OR_RETURN(std::string text, ReadFile(path, kMaxTokenFileBytes));
  StatusOr<ByDigest> parsed = ParseTokens(text);
  KITH_RETURN_IF_ERROR(WithContext(parsed.status(), Printable(path)));
  if (parsed->empty()) return InvalidArgument("{} lists no token", Printable(path));
  auto tokens = std::make_shared<Tokens>();
  tokens->path_ = std::move(path);
  const MutexLock lock(tokens->mutex_);
  tokens->text_ = std::move(text);
  tokens->by_digest_ = *std::move(parsed);
  return tokens;
}

StatusOr<Principal> Tokens::Identify(std::string_view authorization) const {
  if (!required()) return Principal{"anybody", Rights::All()};
  const std::string token = TokenIn(authorization);
  if (token.empty()) return Unauthenticated("the server needs a token, and none was given");
  // The token is looked up by its digest, so the time taken says nothing about any secret.
  const std::string digest = DigestOf(token);
  const MutexLock lock(mutex_);
  const auto found = by_digest_.find(digest);
  if (found == by_digest_.end()) return Unauthenticated("the server does not know this token");
  return found->second;
}

void Tokens::Reread() {
  if (!required()) return;
  const StatusOr<std::string> text = ReadFile(path_, kMaxTokenFileBytes);
  const MutexLock lock(mutex_);
  if (text.ok() && *text == text_) return;
  StatusOr<ByDigest> parsed = text.ok() ? ParseTokens(*text) : text.status();
  const bool is_news = std::exchange(last_error_, parsed.status()) != parsed.status();
  if (parsed.ok()) {
    text_ = *text;
    by_digest_ = *std::move(parsed);
    spdlog::info("{} now lists {} tokens", Printable(path_), by_digest_.size());
  } else if (is_news) {
    spdlog::error("keeping the old tokens: {}: {}", Printable(path_), MessageOf(parsed.status()));
  }
}

}  // namespace kith
