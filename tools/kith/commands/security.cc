// `kith certs` and `kith token`: the files that secure a cluster.
#include <filesystem>

#include "base/disk_file.h"
#include "base/limits.h"
#include "server/security/certificates.h"
#include "server/security/tokens.h"
#include "tools/kith/command.h"

namespace kith::command {
namespace {

constexpr char kAuthorityKeyFile[] = "ca.key";
constexpr uint32_t kAuthorityDays = 3650;
constexpr uint32_t kCertificateDays = 825;

Status SaveCertified(const Certified& made, const std::filesystem::path& certificate,
                     const std::filesystem::path& key) {
  KITH_RETURN_IF_ERROR(ReplaceFile(key, made.key, DiskFile::Mode::kSecret));
  return ReplaceFile(certificate, made.certificate);
}

StatusOr<Certified> FindOrMakeAuthority(const std::filesystem::path& directory) {
  Certified authority;
  if (std::error_code ignored; std::filesystem::exists(directory / kAuthorityFile, ignored)) {
    KITH_ASSIGN_OR_RETURN(authority.certificate, ReadFile(directory / kAuthorityFile, kMiB));
    KITH_ASSIGN_OR_RETURN(authority.key, ReadFile(directory / kAuthorityKeyFile, kMiB));
    return authority;
  }
  KITH_ASSIGN_OR_RETURN(authority, MakeAuthority(kAuthorityDays));
  KITH_RETURN_IF_ERROR(
      SaveCertified(authority, directory / kAuthorityFile, directory / kAuthorityKeyFile));
  return authority;
}

// Returns the path of the secret, which is never printed.
StatusOr<std::string> MakeToken(const std::filesystem::path& directory, const std::string& name,
                                std::string_view rights) {
  std::string known;
  if (std::error_code ignored; std::filesystem::exists(directory / kTokensFile, ignored)) {
    KITH_ASSIGN_OR_RETURN(known, ReadFile(directory / kTokensFile, kMiB));
  }
  const std::string token = NewToken();
  KITH_ASSIGN_OR_RETURN(known, WithToken(std::move(known), name, rights, token));
  std::filesystem::path secret = directory / (name + ".token");
  KITH_RETURN_IF_ERROR(ReplaceFile(secret, token + '\n', DiskFile::Mode::kSecret));
  KITH_RETURN_IF_ERROR(ReplaceFile(directory / kTokensFile, known));
  return secret;
}

StatusOr<Report> MakeCerts(const Arguments& arguments) {
  const std::filesystem::path directory = arguments.Text("DIR");
  const uint32_t days = arguments.Count("--days", kCertificateDays);
  if (days == 0 || days > kAuthorityDays)
    return UsageError("--days must be from 1 to {}", kAuthorityDays);
  std::vector<std::string> hosts = arguments.Names("--host");
  hosts.insert(hosts.end(), {"localhost", "127.0.0.1", "::1"});
  KITH_RETURN_IF_ERROR(MakeDirectories(directory));
  KITH_ASSIGN_OR_RETURN(const Certified authority, FindOrMakeAuthority(directory));
  KITH_ASSIGN_OR_RETURN(const Certified server,
                        Issue(authority, kServerCertificateName, hosts, days));
  KITH_ASSIGN_OR_RETURN(const Certified etcd, Issue(authority, "kith-etcd", hosts, days));
  KITH_RETURN_IF_ERROR(SaveCertified(server, directory / kServerFile, directory / kServerKeyFile));
  KITH_RETURN_IF_ERROR(SaveCertified(etcd, directory / kEtcdFile, directory / kEtcdKeyFile));
  if (std::error_code ignored; !std::filesystem::exists(directory / kTokensFile, ignored)) {
    KITH_RETURN_IF_ERROR(MakeToken(directory, "admin", "admin"));
    KITH_RETURN_IF_ERROR(MakeToken(directory, "write", "read,write"));
    KITH_RETURN_IF_ERROR(MakeToken(directory, "read", "read"));
  }
  Report report{{{"dir", directory.string()}, {"hosts", ListOf(hosts)}, {"days", days}}};
  report.footnote = fmt::format(
      "Servers take --certs {0}, and `kith` takes --tls-ca {1} --token-file {2}. No server needs "
      "{3}: keep it apart.",
      directory.string(), (directory / kAuthorityFile).string(),
      (directory / kAdminTokenFile).string(), kAuthorityKeyFile);
  return report;
}

StatusOr<Report> AddToken(const Arguments& arguments) {
  KITH_RETURN_IF_ERROR(
      AsUsageError(WithContext(Rights::Parse(arguments.Text("--rights")).status(), "--rights")));
  KITH_RETURN_IF_ERROR(MakeDirectories(arguments.Text("DIR")));
  KITH_ASSIGN_OR_RETURN(
      const std::string secret,
      MakeToken(arguments.Text("DIR"), arguments.Text("NAME"), arguments.Text("--rights")));
  return Report{{{"token_file", secret}}};
}

}  // namespace

Commands SecurityCommands() {
  const Parameter directory = {"DIR", Kind::kBytes, "Holds the certificates and tokens",
                               Arity::kRequired};
  return {{"certs",
           "Make an authority, certificates and tokens; run again, renew the certificates",
           {directory,
            {"--host NAMES", Kind::kText, "The servers' names and IP addresses, beside loopback",
             Arity::kAny},
            {"--days N", Kind::kCount, "How long the certificates last (825)"}},
           MakeCerts},
          {"token add",
           "Make a token, and add it to the servers' list",
           {directory,
            {"NAME", Kind::kText, "Names its holder in the log", Arity::kRequired},
            {"--rights LIST", Kind::kText, "read, write or admin, separated by commas",
             Arity::kRequired}},
           AddToken}};
}

}  // namespace kith::command
