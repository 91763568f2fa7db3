// X.509 certificates and their keys, as PEM text.
#pragma once

#include <filesystem>
#include <string>
#include <vector>

#include "base/status.h"
#include "base/tls.h"

namespace kith {

// The name in the certificate of every Kith server. Only such a caller may use internal services.
inline constexpr char kServerCertificateName[] = "kith-server";

// The files of a directory that `kith certs` has filled.
inline constexpr char kAuthorityFile[] = "ca.pem";
inline constexpr char kServerFile[] = "server.pem";
inline constexpr char kServerKeyFile[] = "server.key";
inline constexpr char kEtcdFile[] = "etcd.pem";
inline constexpr char kEtcdKeyFile[] = "etcd.key";
inline constexpr char kTokensFile[] = "tokens";
inline constexpr char kAdminTokenFile[] = "admin.token";

struct Certified {
  std::string certificate;
  std::string key;
};

StatusOr<Certified> MakeAuthority(int days);

// Issues a certificate for a server that also calls others. `hosts` are the names and IP addresses
// that it is dialled by.
StatusOr<Certified> Issue(const Certified& authority, const std::string& name,
                          const std::vector<std::string>& hosts, int days);

// Reads a server's files. An error, naming the file, unless the key is the certificate's and that
// is valid now under the authority.
StatusOr<Tls> ReadServerTls(const std::filesystem::path& authority,
                            const std::filesystem::path& certificate,
                            const std::filesystem::path& key);

// Whether a certificate has `name` as its common name or among its other names.
bool IsIssuedTo(const std::string& certificate, const std::string& name);
// Whether it is good for a server that is dialled by this name or IP address.
bool CoversHost(const std::string& certificate, const std::string& host);
// When the certificate runs out, in seconds since 1970.
int64_t ExpiryOf(const std::string& certificate);

}  // namespace kith
