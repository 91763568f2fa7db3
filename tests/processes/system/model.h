// What a cluster should hold, kept in the plainest way.
#pragma once

#include <cstdint>
#include <map>
#include <memory>
#include <set>
#include <string>
#include <utility>
#include <vector>

#include "support/testing.h"

namespace kith::test {

inline constexpr const char* kNoDataSets = "the public data sets are absent: see KITH_DATA";

// A file of `a b` lines, perhaps gzipped.
class GraphFile {
 public:
  // `type` is "friend" or "follows".
  static std::unique_ptr<GraphFile> Generate(uint32_t users, std::string type = "friend");
  // The public data set in the full-size form, or null if it is absent; else a generated graph.
  static std::unique_ptr<GraphFile> Choose(uint32_t users, std::string_view data_set,
                                           std::string type = "friend");

  const std::string& path() const { return path_; }
  const std::string& type() const { return type_; }
  // Read without Kith's own reader, self-loops included.
  std::vector<std::pair<std::string, std::string>> Edges() const;

 private:
  const TempDir directory_;
  std::string path_;
  std::string type_;
};

// The 140 bytes that a post of `user` at `time` says, so that any post can be checked by itself.
std::string PostText(std::string_view user, int64_t time);

// One thread at a time.
class Model {
 public:
  struct Post {
    int64_t time = 0;
    std::string user;
    uint64_t item = 0;

    // In the order of a feed.
    bool operator<(const Post& other) const;
  };

  struct User {
    int64_t counter = 0;  // A field of the profile.
    std::set<Post> posts;
    std::map<std::string, std::set<std::string>> lists;  // By association type.
  };

  void Import(const GraphFile& graph);
  // Makes the user if need be.
  User& operator[](const std::string& user) { return users_[user]; }
  void DeleteUser(const std::string& user);
  // These keep the inverse in step, and return whether anything changed.
  bool Link(const std::string& type, const std::string& from, const std::string& to);
  bool Unlink(const std::string& type, const std::string& from, const std::string& to);

  const std::map<std::string, User>& users() const { return users_; }
  std::vector<std::string> UserIds() const;
  std::vector<Post> Feed(const std::string& user, size_t limit) const;

 private:
  std::map<std::string, User> users_;
};

}  // namespace kith::test
