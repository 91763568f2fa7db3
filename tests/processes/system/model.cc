#include "processes/system/model.h"

#include <sstream>
#include <tuple>

#include "base/check.h"
#include "graphfile/generator.h"
#include "processes/system/scale.h"

namespace kith::test {
namespace {

std::string InverseOf(const std::string& type) {
  if (type == "friend") return type;
  return type == "follows" ? "followed_by" : "follows";
}

}  // namespace

std::unique_ptr<GraphFile> GraphFile::Generate(uint32_t users, std::string type) {
  const auto graph = graphfile::Generate(
      {.users = users, .mean_degree = 8, .directed = type != "friend", .seed = Seed()});
  KITH_CHECK(graph.ok());
  std::string text;
  for (const auto& [from, to] : graph->edges) {
    text += fmt::format("{} {}\n", graph->users[from], graph->users[to]);
  }
  auto file = std::make_unique<GraphFile>();
  file->path_ = file->directory_.Write("graph.txt", text);
  file->type_ = std::move(type);
  return file;
}

std::unique_ptr<GraphFile> GraphFile::Choose(uint32_t users, std::string_view data_set,
                                             std::string type) {
  if (!FullSize()) return Generate(users, std::move(type));
  const auto path = DataFile(data_set);
  if (!path) return nullptr;
  auto file = std::make_unique<GraphFile>();
  file->path_ = *path;
  file->type_ = std::move(type);
  return file;
}

std::vector<std::pair<std::string, std::string>> GraphFile::Edges() const {
  const Outcome text = RunProgram({"gzip", "--decompress", "--stdout", "--force", path_});
  KITH_CHECK(text.status == 0);
  std::istringstream words(text.out);
  std::vector<std::pair<std::string, std::string>> edges;
  for (std::string from, to; words >> from >> to;) edges.emplace_back(from, to);
  return edges;
}

std::string PostText(std::string_view user, int64_t time) {
  return fmt::format("{:.<140}", fmt::format("{} at {}", user, time));
}

bool Model::Post::operator<(const Post& other) const {
  return std::tie(other.time, user, other.item) < std::tie(time, other.user, item);
}

void Model::Import(const GraphFile& graph) {
  for (const auto& [from, to] : graph.Edges()) {
    users_.try_emplace(from);
    if (from != to) Link(graph.type(), from, to);
  }
}

void Model::DeleteUser(const std::string& user) {
  for (const auto& [type, others] : std::exchange(users_.at(user).lists, {})) {
    for (const std::string& other : others) users_.at(other).lists[InverseOf(type)].erase(user);
  }
  users_.erase(user);
}

bool Model::Link(const std::string& type, const std::string& from, const std::string& to) {
  const bool added = users_[from].lists[type].insert(to).second;
  users_[to].lists[InverseOf(type)].insert(from);
  return added;
}

bool Model::Unlink(const std::string& type, const std::string& from, const std::string& to) {
  const bool removed = users_.at(from).lists[type].erase(to) > 0;
  users_.at(to).lists[InverseOf(type)].erase(from);
  return removed;
}

std::vector<std::string> Model::UserIds() const {
  std::vector<std::string> ids;
  ids.reserve(users_.size());
  for (const auto& [id, user] : users_) ids.push_back(id);
  return ids;
}

std::vector<Model::Post> Model::Feed(const std::string& user, size_t limit) const {
  std::set<Post> posts = users_.at(user).posts;
  for (const auto& [type, authors] : users_.at(user).lists) {
    if (type == "followed_by") continue;
    for (const std::string& author : authors) {
      posts.insert(users_.at(author).posts.begin(), users_.at(author).posts.end());
    }
  }
  return {posts.begin(), std::next(posts.begin(), std::min(limit, posts.size()))};
}

}  // namespace kith::test
