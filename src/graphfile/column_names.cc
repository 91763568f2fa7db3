#include "graphfile/column_names.h"

#include <algorithm>
#include <string>
#include <vector>

#include "graphfile/text.h"

namespace kith::graphfile {
namespace {

constexpr size_t kMaxNameBytes = 256;

// The name's words in lower case, cut at punctuation and where camel case starts a word.
std::vector<std::string> Words(std::string_view name) {
  std::vector<std::string> words;
  char previous = ' ';
  const auto in_word = [](char c) { return IsLetter(c) || IsDigit(c) || !IsAscii(c); };
  for (const char c : name.substr(0, kMaxNameBytes)) {
    if (in_word(c)) {
      if (!in_word(previous) || (IsUpper(c) && !IsUpper(previous))) words.emplace_back();
      words.back() += Lower({&c, 1});
    }
    previous = c;
  }
  return words;
}

std::string Join(const std::vector<std::string>& words) {
  std::string joined;
  for (const std::string& word : words) joined += word;
  return joined;
}

bool HasWord(const std::vector<std::string>& words,
             std::initializer_list<std::string_view> choices) {
  return std::ranges::any_of(words, [&](const auto& word) { return IsOneOf(word, choices); });
}

// Removes from both ends the words that only say "this is a user": "fromnodeid" leaves "from".
std::string_view WithoutUserWords(std::string_view name) {
  for (size_t before = 0; before != name.size();) {
    before = name.size();
    for (const std::string_view word : {"id", "node", "user", "vertex", "person", "name", "screen",
                                        "account", "member", "profile", "actor", "character"}) {
      if (name.starts_with(word)) name.remove_prefix(word.size());
      if (name.ends_with(word)) name.remove_suffix(word.size());
    }
  }
  return name;
}

Role UserRoleOf(std::string_view name) {
  const std::string_view rest = WithoutUserWords(name);
  if (IsOneOf(rest, {"source", "src", "from", "follower", "sender", "origin", "ego", "von",
                     "quelle", "origen"})) {
    return Role::kSource;
  }
  if (IsOneOf(rest, {"target",   "tgt",       "trg",      "dst",       "dest",      "destination",
                     "to",       "followee",  "followed", "following", "follows",   "friend",
                     "receiver", "recipient", "alter",    "neighbor",  "neighbour", "nach",
                     "ziel",     "cible",     "destino"})) {
    return Role::kTarget;
  }
  if (name == "u") return Role::kFirst;
  if (name == "v") return Role::kSecond;
  if (rest.size() == name.size()) return Role::kUnknown;
  if (rest == "start") return Role::kSource;
  if (rest == "end") return Role::kTarget;
  if (IsOneOf(rest, {"1", "a", "one"})) return Role::kFirst;
  if (IsOneOf(rest, {"2", "b", "two"})) return Role::kSecond;
  return rest.empty() ? Role::kUser : Role::kUnknown;
}

}  // namespace

Role RoleOf(std::string_view name) {
  const std::vector<std::string> words = Words(name);
  const std::string joined = Join(words);
  if (IsOneOf(joined, {"id", "index", "idx", "row", "rowid", "edgeid", "unnamed0"})) {
    return Role::kRowId;
  }
  if (const Role role = UserRoleOf(joined); role != Role::kUnknown) return role;
  if (HasWord(words, {"weight",   "weights",  "score",   "rating",   "amount", "count",
                      "value",    "cost",     "sign",    "strength", "bytes",  "size",
                      "distance", "duration", "type",    "label",    "kind",   "zone",
                      "deleted",  "deletion", "expires", "birthday", "birth"}) ||
      IsOneOf(joined, {"w", "deletiondate", "explicitlydeleted"})) {
    return Role::kOther;
  }
  const bool names_who = !words.empty() && IsOneOf(words.back(), {"by", "id"});
  if (!names_who && (HasWord(words, {"time", "timestamp", "date", "datetime", "ts", "epoch",
                                     "created", "updated", "modified", "since", "when"}) ||
                     IsOneOf(joined, {"unixtime", "unixts", "creationdate", "createdat"}) ||
                     (words.size() > 1 && words.back() == "at"))) {
    return Role::kTime;
  }
  return Role::kUnknown;
}

bool IsDisplayName(std::string_view name) { return Contains(Join(Words(name)), "name"); }

std::optional<TimeUnit> UnitInName(std::string_view name) {
  const std::vector<std::string> words = Words(name);
  if (HasWord(words, {"s", "sec", "secs", "seconds"})) return TimeUnit::kSeconds;
  if (HasWord(words, {"ms", "millis", "milliseconds"})) return TimeUnit::kMillis;
  if (HasWord(words, {"us", "micros", "microseconds"})) return TimeUnit::kMicros;
  if (HasWord(words, {"ns", "nanos", "nanoseconds"})) return TimeUnit::kNanos;
  return std::nullopt;
}

bool HasTitleWord(std::string_view text) {
  return HasWord(Words(text), {"report", "export", "exported", "generated", "title", "table",
                               "list", "edges", "edgelist", "graph", "network", "dataset"});
}

}  // namespace kith::graphfile
