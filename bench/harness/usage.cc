#include "bench/harness/usage.h"

#include <linux/inet_diag.h>
#include <linux/rtnetlink.h>
#include <linux/sock_diag.h>
#include <linux/tcp.h>
#include <netinet/in.h>
#include <sys/socket.h>
#include <unistd.h>

#include <cstring>
#include <filesystem>
#include <fstream>
#include <set>
#include <sstream>

#include <fmt/core.h>

#include "base/limits.h"

namespace kith::bench {
namespace {

// Fields of /proc/PID/stat, counted from the one after the program's name.
constexpr size_t kParentField = 1;
constexpr size_t kFirstCpuField = 11;
constexpr size_t kCpuFields = 4;
constexpr uint32_t kEstablishedOnly = 1 << 1;

uint64_t SumOfStatFields(pid_t pid, size_t first, size_t count) {
  std::string line;
  std::getline(std::ifstream(fmt::format("/proc/{}/stat", pid)), line);
  std::istringstream fields(line.substr(line.rfind(')') + 1));
  uint64_t sum = 0;
  std::string field;
  for (size_t i = 0; i < first + count && fields >> field; ++i) {
    if (i >= first) sum += std::strtoull(field.c_str(), nullptr, 10);
  }
  return sum;
}

// Reads the number from a line such as "Pss:  12 kB".
uint64_t NumberIn(pid_t pid, std::string_view file, std::string_view key) {
  std::ifstream lines(fmt::format("/proc/{}/{}", pid, file));
  for (std::string line; std::getline(lines, line);) {
    if (line.starts_with(key)) return std::strtoull(line.c_str() + key.size(), nullptr, 10);
  }
  return 0;
}

uint64_t SizeIn(pid_t pid, std::string_view file, std::string_view key) {
  return NumberIn(pid, file, key) * kKiB;
}

std::vector<std::filesystem::path> EntriesOf(const std::string& directory) {
  std::vector<std::filesystem::path> entries;
  std::error_code error;
  for (std::filesystem::directory_iterator entry(directory, error), end; entry != end;
       entry.increment(error)) {
    entries.push_back(entry->path());
  }
  return entries;
}

std::set<uint64_t> SocketInodes(const Pids& processes) {
  constexpr std::string_view kPrefix = "socket:[";
  std::set<uint64_t> inodes;
  for (const pid_t pid : processes) {
    for (const auto& descriptor : EntriesOf(fmt::format("/proc/{}/fd", pid))) {
      std::error_code ignored;
      const std::string target = std::filesystem::read_symlink(descriptor, ignored);
      if (!target.starts_with(kPrefix)) continue;
      inodes.insert(std::strtoull(target.c_str() + kPrefix.size(), nullptr, 10));
    }
  }
  return inodes;
}

void NoteSocket(nlmsghdr* message, const std::set<uint64_t>& inodes, ReceivedBytes& received) {
  auto* socket = static_cast<inet_diag_msg*>(NLMSG_DATA(message));
  if (!inodes.contains(socket->idiag_inode)) return;
  auto left = static_cast<int>(message->nlmsg_len - NLMSG_LENGTH(sizeof *socket));
  for (auto* part = reinterpret_cast<rtattr*>(socket + 1); RTA_OK(part, left);
       part = RTA_NEXT(part, left)) {
    if (part->rta_type != INET_DIAG_INFO) continue;
    tcp_info info{};
    std::memcpy(&info, RTA_DATA(part), std::min<size_t>(sizeof info, RTA_PAYLOAD(part)));
    received[{socket->id.idiag_sport, socket->id.idiag_dport}] = info.tcpi_bytes_received;
  }
}

// Asks the kernel for its sockets as ss(8) does: see sock_diag(7).
bool ListSockets(int netlink, uint8_t family, const std::set<uint64_t>& inodes,
                 ReceivedBytes& received) {
  struct {
    nlmsghdr header;
    inet_diag_req_v2 body;
  } request{{.nlmsg_len = sizeof request,
             .nlmsg_type = SOCK_DIAG_BY_FAMILY,
             .nlmsg_flags = NLM_F_REQUEST | NLM_F_DUMP},
            {.sdiag_family = family,
             .sdiag_protocol = IPPROTO_TCP,
             .idiag_ext = 1 << (INET_DIAG_INFO - 1),
             .idiag_states = kEstablishedOnly}};
  if (send(netlink, &request, sizeof request, 0) < 0) return false;
  std::vector<char> buffer(64 * kKiB);
  for (ssize_t left = 0; (left = recv(netlink, buffer.data(), buffer.size(), 0)) > 0;) {
    for (auto* message = reinterpret_cast<nlmsghdr*>(buffer.data()); NLMSG_OK(message, left);
         message = NLMSG_NEXT(message, left)) {
      if (message->nlmsg_type != SOCK_DIAG_BY_FAMILY) return message->nlmsg_type == NLMSG_DONE;
      NoteSocket(message, inodes, received);
    }
  }
  return false;
}

}  // namespace

Pids WithDescendants(Pids roots) {
  std::multimap<pid_t, pid_t> children;
  for (const auto& entry : EntriesOf("/proc")) {
    const auto pid = static_cast<pid_t>(std::strtol(entry.filename().c_str(), nullptr, 10));
    if (pid > 0) children.emplace(SumOfStatFields(pid, kParentField, 1), pid);
  }
  for (size_t i = 0; i < roots.size(); ++i) {
    for (auto [child, end] = children.equal_range(roots[i]); child != end; ++child) {
      roots.push_back(child->second);
    }
  }
  return roots;
}

double CpuSeconds(const Pids& processes) {
  uint64_t ticks = 0;
  for (const pid_t pid : processes) ticks += SumOfStatFields(pid, kFirstCpuField, kCpuFields);
  return static_cast<double>(ticks) / sysconf(_SC_CLK_TCK);
}

double MachineCpuSeconds() {
  std::string name;
  double user = 0;
  double nice = 0;
  double kernel = 0;
  std::ifstream("/proc/stat") >> name >> user >> nice >> kernel;
  return (user + nice + kernel) / sysconf(_SC_CLK_TCK);
}

uint64_t MemoryBytes(const Pids& processes) {
  uint64_t bytes = 0;
  for (const pid_t pid : processes) bytes += SizeIn(pid, "smaps_rollup", "Pss:");
  return bytes;
}

uint64_t ResidentBytes(pid_t process) { return SizeIn(process, "status", "VmRSS:"); }
uint64_t PeakResidentBytes(pid_t process) { return SizeIn(process, "status", "VmHWM:"); }

WrittenBytes BytesWritten(const Pids& processes) {
  WrittenBytes written;
  for (const pid_t pid : processes) {
    written.to_files += NumberIn(pid, "io", "wchar:");
    written.to_disks += NumberIn(pid, "io", "write_bytes:");
  }
  return written;
}

std::optional<ReceivedBytes> BytesBetween(const Pids& processes) {
  const std::set<uint64_t> inodes = SocketInodes(processes);
  ReceivedBytes received;
  const int netlink = socket(AF_NETLINK, SOCK_DGRAM | SOCK_CLOEXEC, NETLINK_SOCK_DIAG);
  const bool listed = ListSockets(netlink, AF_INET, inodes, received);
  if (listed) ListSockets(netlink, AF_INET6, inodes, received);  // A kernel may lack IPv6.
  close(netlink);
  if (!listed) return std::nullopt;
  std::erase_if(received, [&](const auto& socket) {
    return !received.contains({socket.first.second, socket.first.first});
  });
  return received;
}

uint64_t BytesSince(const ReceivedBytes& before, const ReceivedBytes& now) {
  uint64_t sum = 0;
  for (const auto& [ports, bytes] : now) {
    const auto earlier = before.find(ports);
    // Fewer bytes than before mean a new connection on the same ports.
    sum += earlier == before.end() || earlier->second > bytes ? bytes : bytes - earlier->second;
  }
  return sum;
}

}  // namespace kith::bench
