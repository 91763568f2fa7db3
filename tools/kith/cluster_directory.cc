#include "tools/kith/cluster_directory.h"

#include <sys/file.h>

#include <iomanip>
#include <sstream>

#include "base/limits.h"
#include "net/grpc/address.h"
#include "tools/kith/report.h"

namespace kith::command {
namespace {

namespace fs = std::filesystem;

constexpr char kListName[] = "cluster";
constexpr char kFirstLine[] = "kith cluster 1";

Status Parse(const std::string& text, ClusterDirectory& directory) {
  std::istringstream in(text);
  std::string word;
  bool good = std::getline(in, word) && word == kFirstLine;
  while (good && in >> word) {
    if (word.starts_with("--")) {
      good = !(in >> std::quoted(directory.settings[word])).fail();
      continue;
    }
    Member& member = directory.members.emplace_back(Member{.role = word});
    good = !(in >> member.index >> member.id >> std::quoted(member.address) >> member.daemon.pid >>
             std::quoted(member.daemon.birth))
                .fail();
  }
  if (good) return OkStatus();
  return DataLoss("{} is damaged, or is not from this version of `kith cluster up`",
                  (directory.path / kListName).string());
}

}  // namespace

std::string Member::DialAddress() const {
  const StatusOr<Address> listen = ParseAddress(address);
  return listen.ok() && listen->IsWildcard() ? fmt::format("127.0.0.1:{}", listen->port) : address;
}

StatusOr<ClusterDirectory> ClusterDirectory::Open(const std::string& path, Access access) {
  std::error_code error;
  ClusterDirectory directory{.path = fs::absolute(path, error)};
  const fs::path list = directory.path / kListName;
  if (access == Access::kCreate && !error) fs::create_directories(directory.path, error);
  if (error) return FailedPrecondition("cannot use the directory '{}': {}", path, error.message());
  if (access != Access::kCreate && !fs::exists(list, error)) {
    return NotFound("{} holds no cluster made by `kith cluster up`", path);
  }
  if (access != Access::kRead) {
    const fs::path lock = directory.path / "cluster.lock";
    directory.lock.reset(std::fopen(lock.c_str(), "we"));
    if (!directory.lock) return FileError("write", lock);
    const int fd = fileno(directory.lock.get());
    if (flock(fd, LOCK_EX | LOCK_NB) != 0) {
      Note(fmt::format("Waiting for another `kith cluster` command on {}", path));
      if (flock(fd, LOCK_EX) != 0) return FileError("lock", lock);
    }
  }
  if (fs::exists(list, error)) {
    KITH_ASSIGN_OR_RETURN(const std::string text, ReadFile(list, kMiB));
    KITH_RETURN_IF_ERROR(Parse(text, directory));
  }
  return directory;
}

uint32_t ClusterDirectory::NumberOf(const std::string& flag) const {
  return std::strtoul(settings.at(flag).c_str(), nullptr, 10);
}

Status ClusterDirectory::Save() const {
  std::ostringstream text;
  text << kFirstLine << '\n';
  for (const auto& [flag, value] : settings) text << flag << ' ' << std::quoted(value) << '\n';
  for (const Member& member : members) {
    text << member.role << ' ' << member.index << ' ' << member.id << ' '
         << std::quoted(member.address) << ' ' << member.daemon.pid << ' '
         << std::quoted(member.daemon.birth) << '\n';
  }
  Output out;
  KITH_RETURN_IF_ERROR(out.Open(path / kListName));
  KITH_RETURN_IF_ERROR(out.Write(text.str()));
  return out.Finish();
}

}  // namespace kith::command
