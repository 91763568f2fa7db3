#include "tools/kith/examples.h"

#include <fmt/format.h>

#include <array>

namespace kith::command {
namespace {

struct Example {
  std::string_view command;
  std::string_view arguments;
  bool is_introduction = false;
};

constexpr std::array kExamples = {
    Example{"user add", "ann name=Ann city=Lima"},
    Example{"user update", "ann city=Cusco --remove phone"},
    Example{"user rm", "ann"},
    Example{"user get", "ann --fields name,city"},
    Example{"user list", "--limit 100"},
    Example{"post", "ann 'Hello, world'", true},
    Example{"object add", "ann photo url=https://example.org/1.jpg"},
    Example{"object update", "ann/7 text=Corrected --if-version 1"},
    Example{"object increment", "ann/7 likes"},
    Example{"object rm", "ann/7"},
    Example{"object get", "ann/7"},
    Example{"object get-many", "ann/7 bob/2"},
    Example{"object list", "ann post --since 2025-03-04"},
    Example{"object count", "ann post"},
    Example{"deliver", "ann bob notification kind=like --ref bob/7 --goes-with ann"},
    Example{"name set", "handle/annie ann --replaces handle/ann"},
    Example{"name rm", "handle/annie ann"},
    Example{"name get", "handle/ann"},
    Example{"tag add", "hashtag/cats ann/7"},
    Example{"tag rm", "hashtag/cats ann/7"},
    Example{"tagged", "hashtag/cats --viewer bob --with-author"},
    Example{"link", "friend ann bob --create-users"},
    Example{"unlink", "follows ann bob"},
    Example{"retype", "follows ann bob friend"},
    Example{"batch", "ann writes.txt"},
    Example{"association get", "friend ann bob cat"},
    Example{"association list", "followed_by ann --limit 50"},
    Example{"count", "friend ann"},
    Example{"feed", "ann --limit 10", true},
    Example{"neighbours", "ann --fields name"},
    Example{"mutual", "ann bob"},
    Example{"known-followers", "ann bob --fields name"},
    Example{"thread", "bob/7 reply_to --viewer ann --hide blocks --with-author"},
    Example{"suggest", "ann --limit 5"},
    Example{"import", "friends.csv.gz --type friend", true},
    Example{"export", "--type friend --out friends.tsv"},
    Example{"plan", "friends.csv.gz --shards 4,16 --replicas 2 --policy online,hash"},
    Example{"generate", "--users 10000 --degree 20 --out graph.txt"},
    Example{"schema", "--json"},
    Example{"schema add-object", "photo album"},
    Example{"schema add-association", "likes --inverse liked_by"},
    Example{"status", "--addr db1:7440 --tls-ca certs/ca.pem --token-file certs/read.token", true},
    Example{"where", "ann"},
    Example{"move", "ann 2"},
    Example{"settle", "--timeout 600"},
    Example{"verify", "--json"},
    Example{"shard drain", "3 --rate 16M"},
    Example{"shard remove", "3"},
    Example{"rebalance", "--dry-run"},
    Example{"accept-loss", "--dry-run"},
    Example{"refine", "--max-moves 1000"},
    Example{"regroup", "--by feeds"},
    Example{"route", "ann bob --servers web1,web2"},
    Example{"backup", "/backups/monday"},
    Example{"restore", "/backups/monday --dry-run"},
    Example{"dataset build", "suggestions.tsv --out built --value-schema ids-v1"},
    Example{"dataset map", "--partitions 256 < part-0.tsv > mapped-0"},
    Example{"dataset reduce", "< sorted-0 > reduced-0"},
    Example{"dataset seal", "--out built < all-reduced"},
    Example{"dataset push", "suggestions built --rate 32M"},
    Example{"dataset get", "suggestions ann"},
    Example{"dataset get-many", "suggestions ann bob"},
    Example{"dataset rollback", "suggestions"},
    Example{"dataset list", ""},
    Example{"dataset drop", "suggestions 4"},
    Example{"cluster up", "--dir demo --shards 4 --replicas 1 --http 127.0.0.1:7480", true},
    Example{"cluster ps", "--dir demo"},
    Example{"cluster down", "--dir demo"},
    Example{"certs", "certs --host db1.example.org,10.0.0.2"},
    Example{"token add", "certs feeds --rights read"},
};

}  // namespace

std::string ExamplesOf(std::string_view command) {
  std::string text = command.empty() ? "Examples:\n" : "Example:\n";
  for (const Example& example : kExamples) {
    if (command.empty() ? !example.is_introduction : example.command != command) continue;
    text += fmt::format("  kith {}{}{}\n", example.command, example.arguments.empty() ? "" : " ",
                        example.arguments);
  }
  return text;
}

}  // namespace kith::command
