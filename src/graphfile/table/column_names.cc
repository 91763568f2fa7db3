#include "graphfile/table/column_names.h"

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

// The word for what the column holds: "post" for `parent_post_id` and `postid`.
std::string SubjectOf(std::string_view name) {
  std::vector<std::string> words = Words(name);
  std::erase_if(words, [](const std::string& word) {
    return IsOneOf(word, {"id", "ids", "uuid", "pk", "key", "name", "handle"}) || IsDigits(word);
  });
  if (words.empty()) return {};
  std::string_view word = Stem(words.back());
  if (word.size() > 4 && word.ends_with("id")) word.remove_suffix(2);
  return std::string(word);
}

bool IsThing(std::string_view word) {
  return IsOneOf(
      word,
      {"post",       "tweet",        "status",       "comment",  "message",  "item",  "product",
       "movie",      "film",         "book",         "song",     "track",    "album", "photo",
       "image",      "video",        "media",        "article",  "story",    "page",  "group",
       "forum",      "thread",       "topic",        "tag",      "hashtag",  "event", "place",
       "venue",      "business",     "company",      "org",      "order",    "game",  "course",
       "repo",       "project",      "subreddit",    "list",     "question", "team",  "dept",
       "department", "organisation", "organization", "community"});
}

// The label in `:START_ID(User)` or `Person.id`.
std::string IdSpaceOf(std::string_view name) {
  if (const size_t open = name.find("_ID("); open != name.npos) return Lower(name.substr(open + 4));
  const size_t dot = name.find(".id");
  const bool is_label = dot != name.npos && dot > 2 && IsUpper(name.front()) &&
                        UserRoleOf(Lower(name.substr(0, dot))) == Role::kUnknown;
  const bool is_user = dot != name.npos && RoleOf(name) == Role::kUser;
  return is_label || is_user ? Lower(Stem(name.substr(0, dot))) : "";
}

Role ReservedRoleOf(std::string_view name) {
  if (name == "_start" || Contains(name, ":START_ID")) return Role::kSource;
  if (name == "_end" || Contains(name, ":END_ID")) return Role::kTarget;
  if (name == "_type" || name.ends_with(":TYPE")) return Role::kType;
  if (name == "_labels" || name.ends_with(":LABEL") || name.ends_with(":IGNORE"))
    return Role::kOther;
  return Contains(name, ":ID") ? Role::kRowId : Role::kUnknown;
}

bool IsIndex(std::string_view name, std::string_view joined) {
  return IsOneOf(joined, {"index", "idx", "row", "rowname", "rownames", "rownum", "rownumber",
                          "level0", "indexlevel0"}) ||
         Stem(joined) == "unnamed" || (name.starts_with("...") && IsDigits(joined));
}

Role PropertyRoleOf(const std::vector<std::string>& words, std::string_view joined) {
  if (HasWord(words, {"deleted", "deletion", "unfollowed", "unfriended", "removed", "ended",
                      "revoked", "cancelled", "canceled", "discarded"}) ||
      IsOneOf(joined, {"deletiondate", "explicitlydeleted", "deletedat", "enddate", "endtime"})) {
    return Role::kEnded;
  }
  if (IsOneOf(joined, {"type", "kind", "relation", "relationship", "edgetype", "reltype",
                       "relationtype", "relationshiptype", "linktype"})) {
    return Role::kType;
  }
  if (HasWord(words,
              {"weight", "weights",  "score",   "rating", "amount",   "count",    "value", "cost",
               "sign",   "strength", "bytes",   "size",   "distance", "duration", "type",  "label",
               "kind",   "zone",     "expires", "until",  "birthday", "birth"}) ||
      IsOneOf(joined,
              {"w", "status", "state", "class", "category", "gender", "age", "city", "country",
               "language", "languages", "degree", "firstname", "lastname", "position"})) {
    return Role::kOther;
  }
  const bool names_who = !words.empty() && IsOneOf(words.back(), {"by", "id"});
  if (!names_who &&
      (HasWord(words, {"time", "timestamp", "date", "datetime", "ts", "epoch", "created", "updated",
                       "modified", "since", "when"}) ||
       IsOneOf(joined, {"unixtime", "unixts", "creationdate", "createdat", "updatedat"}) ||
       (words.size() > 1 && words.back() == "at"))) {
    return Role::kTime;
  }
  return Role::kUnknown;
}

}  // namespace

Role RoleOf(std::string_view name) {
  if (const Role role = ReservedRoleOf(name); role != Role::kUnknown) return role;
  const std::vector<std::string> words = Words(name);
  const std::string joined = Join(words);
  if (IsIndex(name, joined)) return Role::kIndex;
  if (IsOneOf(joined, {"id", "rowid", "edgeid", "pk", "uuid"})) return Role::kRowId;
  const Role role = UserRoleOf(joined);
  return role != Role::kUnknown ? role : PropertyRoleOf(words, joined);
}

bool NamesPerson(std::string_view name) {
  if (NamesUser(RoleOf(name))) return true;
  const std::string subject = SubjectOf(name);
  if (subject.empty() || IsThing(subject)) return false;
  if (NamesUser(UserRoleOf(subject)) ||
      IsOneOf(subject,
              {"author",     "owner",    "customer", "subscriber", "requester", "addressee",
               "mentor",     "mentee",   "pupil",    "teacher",    "student",   "leader",
               "manager",    "employee", "parent",   "child",      "spouse",    "contact",
               "connection", "peer",     "buddy",    "fan",        "other",     "by",
               "inviter",    "invitee",  "referrer", "caller",     "callee",    "blocker"})) {
    return true;
  }
  // Most such words are for somebody who does something, or to whom it is done.
  return NamesId(name) && (subject.ends_with("er") || subject.ends_with("or") ||
                           subject.ends_with("ee") || subject.ends_with("ed"));
}

bool NamesId(std::string_view name) {
  const std::vector<std::string> words = Words(name);
  return words.size() > 1 && IsOneOf(words.back(), {"id", "uuid"});
}

bool NameDifferentThings(std::string_view first, std::string_view second) {
  const std::string spaces[] = {IdSpaceOf(first), IdSpaceOf(second)};
  if (!spaces[0].empty() && !spaces[1].empty()) return spaces[0] != spaces[1];
  if (Contains(first, ":START_ID") && Contains(second, ":END_ID")) {
    first = first.substr(0, first.find(':'));
    second = second.substr(0, second.find(':'));
  }
  const std::string subjects[] = {SubjectOf(first), SubjectOf(second)};
  const auto is_other = [](std::string_view name, const std::string& subject) {
    return IsThing(subject) || (NamesPerson(name) && !IsOneOf(subject, {"parent", "child", "source",
                                                                        "target", "from", "to"}));
  };
  return subjects[0] != subjects[1] && ((IsThing(subjects[0]) && is_other(second, subjects[1])) ||
                                        (IsThing(subjects[1]) && is_other(first, subjects[0])));
}

bool IsReserved(std::string_view name) { return ReservedRoleOf(name) != Role::kUnknown; }

bool NamesState(std::string_view name) { return IsOneOf(Join(Words(name)), {"status", "state"}); }

bool AreNumberedNames(std::span<const std::string> names) {
  while (!names.empty() && (IsOneOf(names[0], {"", "X"}) || RoleOf(names[0]) == Role::kIndex)) {
    names = names.subspan(1);
  }
  if (names.size() < 2 || IsDigits(names[0])) return false;
  const std::string stem(Stem(names[0]));
  const bool counts = (names[0] == stem + "0" && names[1] == stem + "1") ||
                      (names[0] == stem + "1" && names[1] == stem + "2");
  return counts && (stem.size() > 1 || IsOneOf(stem, {"V", "X", "_"}));
}

int RankOfTime(std::string_view name) {
  const std::string joined = Join(Words(name));
  if (Contains(joined, "creat") || Contains(joined, "insert")) return 2;
  return Contains(joined, "updat") || Contains(joined, "modif") || Contains(joined, "last") ? 0 : 1;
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
