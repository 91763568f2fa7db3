#include "server/kithd/data_directory.h"

#include <fcntl.h>
#include <sys/file.h>
#include <unistd.h>

#include <array>
#include <cerrno>
#include <thread>

#include "base/disk_file.h"
#include "base/ids.h"

namespace kith::kithd {
namespace {

constexpr char kLayoutVersion[] = "1";
// A process that has just been killed holds its lock for a moment longer.
constexpr int kLockAttempts = 25;
constexpr std::chrono::milliseconds kLockPause{20};

// What operators and file systems put in a directory before its first use.
bool IsHarmless(const std::filesystem::path& name) {
  constexpr std::array kEndings = {"log", ".out", ".err", ".pid", ".toml"};
  for (const char* ending : kEndings) {
    if (name.native().ends_with(ending)) return true;
  }
  return name.native().starts_with('.') || name == "lost+found";
}

}  // namespace

StatusOr<std::unique_ptr<DataDirectory>> DataDirectory::Lock(const std::string& path,
                                                             const std::string& role) {
  std::error_code error;
  std::filesystem::create_directories(path, error);
  if (error) {
    return FailedPrecondition("cannot make the directory {}: {}", Quote(path), error.message());
  }
  const int fd = open(path.c_str(), O_RDONLY | O_DIRECTORY | O_CLOEXEC);
  if (fd < 0) return FileError("open the directory", path);
  std::unique_ptr<DataDirectory> directory(new DataDirectory(path, role, fd));
  KITH_RETURN_IF_ERROR(directory->TakeLock());
  const bool labelled = std::filesystem::exists(directory->PathOf(kLabelFile), error);
  KITH_RETURN_IF_ERROR(labelled ? directory->ReadLabel() : directory->CheckUnused());
  return directory;
}

DataDirectory::~DataDirectory() { close(fd_); }

Status DataDirectory::TakeLock() const {
  for (int attempt = 0; attempt < kLockAttempts; ++attempt) {
    if (flock(fd_, LOCK_EX | LOCK_NB) == 0) return OkStatus();
    if (errno != EWOULDBLOCK) return FileError("lock the directory", path_);
    std::this_thread::sleep_for(kLockPause);
  }
  return FailedPrecondition("the directory {} is in use by another process", Quote(path_));
}

Status DataDirectory::ReadLabel() {
  KITH_ASSIGN_OR_RETURN(TomlFile label, ReadTomlFile(PathOf(kLabelFile)));
  const std::string& version = label[""]["layout"];
  const std::string& role = label[""]["role"];
  if (version.empty() || role.empty()) {
    return FailedPrecondition("{} is damaged: it lacks its layout or its role",
                              Quote(PathOf(kLabelFile)));
  }
  if (version != kLayoutVersion) {
    return FailedPrecondition(
        "the directory {} has layout {}, from a newer kithd; this one reads {}", Quote(path_),
        Printable(version), kLayoutVersion);
  }
  if (role != role_) {
    return FailedPrecondition("the directory {} belongs to `kithd {}`, not to `kithd {}`",
                              Quote(path_), Printable(role), role_);
  }
  remembered_ = std::move(label[role_]);
  return OkStatus();
}

Status DataDirectory::CheckUnused() const {
  std::error_code error;
  for (const auto& entry : std::filesystem::directory_iterator(path_, error)) {
    if (IsHarmless(entry.path().filename())) continue;
    return FailedPrecondition(
        "the directory {} is not empty and is not a Kith data directory: it has {} but no {}",
        Quote(path_), Quote(entry.path().filename().native()), kLabelFile);
  }
  if (error) return FailedPrecondition("cannot list {}: {}", Quote(path_), error.message());
  return OkStatus();
}

Status DataDirectory::MaybeLabel(const TomlTable& remember) {
  if (remembered_) return OkStatus();
  std::string text = fmt::format(
      "# Written by kithd when it made this directory. Do not edit.\n"
      "layout = {0}\nrole = \"{1}\"\n\n[{1}]\n",
      kLayoutVersion, role_);
  for (const auto& [key, value] : remember) text += fmt::format("{} = \"{}\"\n", key, value);

  KITH_RETURN_IF_ERROR(ReplaceFile(PathOf(kLabelFile), text));
  // The directory may be new too. Its parent need not be readable, so this may fail.
  SyncDirectory(PathOf("..")).IgnoreError();
  remembered_ = remember;
  return OkStatus();
}

}  // namespace kith::kithd
