#include "bench/harness/scratch.h"

#include <netinet/in.h>
#include <sys/socket.h>
#include <unistd.h>

#include <cstring>
#include <fstream>

#include "base/ids.h"
#include "runtime/threads.h"

namespace kith::bench {
namespace {

namespace fs = std::filesystem;

// Waits for the end of its input, which only this process holds open. A server that is still dying
// can make the first removal fail.
constexpr char kJanitorScript[] = R"(read -r _
[ ! -d "$3" ] || "$1" cluster down --dir "$3" >/dev/null
rm -rf "$2" 2>/dev/null || { sleep 1; rm -rf "$2"; })";

bool OthersCanEnter(const fs::path& directory) {
  std::error_code ignored;
  const fs::perms allowed = fs::status(directory, ignored).permissions();
  return (allowed & fs::perms::others_exec) != fs::perms::none &&
         (!directory.has_relative_path() || OthersCanEnter(directory.parent_path()));
}

}  // namespace

StatusOr<Scratch> Scratch::Make(const std::string& parent, bool unprivileged) {
  Scratch scratch;
  if (unprivileged) scratch.owner_ = UnprivilegedUser();
  std::error_code error;
  fs::path place =
      fs::absolute(parent.empty() ? fs::temp_directory_path(error) : fs::path(parent), error);
  if (scratch.owner_ && !OthersCanEnter(place)) {
    if (!parent.empty()) {
      return FailedPrecondition("peers run as `nobody`, who cannot enter {}", Quote(parent));
    }
    place = P_tmpdir;
  }
  std::string path = place / "kith-bench-XXXXXX";
  if (mkdtemp(path.data()) == nullptr ||
      (scratch.owner_ && chown(path.c_str(), scratch.owner_->user, scratch.owner_->group) != 0)) {
    return FailedPrecondition("cannot make a directory in {}: {}", Quote(place.native()),
                              std::strerror(errno));
  }
  scratch.path_ = path;
  KITH_ASSIGN_OR_RETURN(scratch.janitor_,
                        Child::Start({"/bin/sh", "-c", kJanitorScript, "kith-bench-janitor",
                                      SiblingProgram("kith"), path, scratch.cluster_path()},
                                     {.stop_signal = 0}));
  return scratch;
}

StatusOr<std::string> Scratch::Write(std::string_view name, std::string_view contents) const {
  std::string path = PathOf(name);
  if (!(std::ofstream(path) << contents).flush() ||
      (owner_ && lchown(path.c_str(), owner_->user, owner_->group) != 0)) {
    return ResourceExhausted("cannot write {}: {}", Quote(path), std::strerror(errno));
  }
  return path;
}

void Scratch::Remove(std::string_view name) const {
  std::error_code ignored;
  fs::remove(path_ / name, ignored);
}

uint64_t Scratch::DataBytes() const {
  uint64_t bytes = 0;
  std::error_code error;
  for (fs::recursive_directory_iterator file(path_, error), end; file != end;
       file.increment(error)) {
    const fs::path name = file->path().filename();
    if (name == "pg_wal" || name == "wal") file.disable_recursion_pending();
    const uintmax_t size = file->file_size(error);
    if (!error) bytes += size;
  }
  return bytes;
}

StatusOr<uint16_t> FreePort() {
  sockaddr_in address{.sin_family = AF_INET, .sin_addr = {htonl(INADDR_LOOPBACK)}};
  socklen_t size = sizeof address;
  auto* generic = reinterpret_cast<sockaddr*>(&address);
  const int probe = socket(AF_INET, SOCK_STREAM | SOCK_CLOEXEC, 0);
  const bool bound = bind(probe, generic, size) == 0 && getsockname(probe, generic, &size) == 0;
  const int error = errno;
  close(probe);
  if (!bound) return FailedPrecondition("no port is free: {}", std::strerror(error));
  return ntohs(address.sin_port);
}

std::string RandomPassword() { return fmt::format("{:016x}{:016x}", RandomSeed(), RandomSeed()); }

}  // namespace kith::bench
