#include "server/security/certificates.h"

#include <arpa/inet.h>

#include <algorithm>
#include <ctime>
#include <memory>

#include <absl/strings/ascii.h>
#include <openssl/err.h>
#include <openssl/pem.h>
#include <openssl/x509v3.h>

#include "base/disk_file.h"
#include "base/ids.h"
#include "base/limits.h"

namespace kith {
namespace {

constexpr size_t kMaxPemBytes = 1 * kMiB;
// A certificate is valid from a little before it is made, for machines whose clocks are behind.
constexpr long kBackdatingSeconds = 3600;

template <auto Free>
struct Freeing {
  template <typename T>
  void operator()(T* object) const {
    Free(object);
  }
};
template <typename T, auto Free>
using Owned = std::unique_ptr<T, Freeing<Free>>;
using Bio = Owned<BIO, BIO_free>;
using Certificate = Owned<X509, X509_free>;
using Key = Owned<EVP_PKEY, EVP_PKEY_free>;

Status OpenSslError() {
  const char* reason = ERR_reason_error_string(ERR_get_error());
  return Internal("cannot make a certificate: {}", reason != nullptr ? reason : "unknown cause");
}

Bio Reading(const std::string& pem) {
  return Bio(BIO_new_mem_buf(pem.data(), static_cast<int>(pem.size())));
}

// Reads the next certificate of a PEM file. Returns null after the last.
Certificate NextCertificate(const Bio& pem) {
  return Certificate(PEM_read_bio_X509(pem.get(), nullptr, nullptr, nullptr));
}

Key ParseKey(const std::string& pem) {
  char no_passphrase[] = "";  // Without one, OpenSSL would ask at the terminal.
  return Key(PEM_read_bio_PrivateKey(Reading(pem).get(), nullptr, nullptr, no_passphrase));
}

std::string TextIn(const Bio& bio) {
  char* text = nullptr;
  const long size = BIO_get_mem_data(bio.get(), &text);
  return {text, static_cast<size_t>(size)};
}

bool IsIpAddress(const std::string& host) {
  in6_addr address{};
  return inet_pton(AF_INET, host.c_str(), &address) == 1 ||
         inet_pton(AF_INET6, host.c_str(), &address) == 1;
}

// Makes a key and its certificate, which signs itself if there is no `issuer`.
StatusOr<Certified> Make(const std::string& name, int days, X509* issuer, EVP_PKEY* issuer_key,
                         const std::vector<std::pair<int, std::string>>& extensions) {
  const Key key(EVP_EC_gen("P-256"));
  const Certificate owned(X509_new());
  const Owned<BIGNUM, BN_free> serial(BN_new());
  X509* made = owned.get();
  if (!key || !owned || !serial) return OpenSslError();
  if (issuer == nullptr) issuer = made;
  bool ok = X509_set_version(made, X509_VERSION_3) != 0 && X509_set_pubkey(made, key.get()) != 0 &&
            BN_rand(serial.get(), 127, BN_RAND_TOP_ONE, BN_RAND_BOTTOM_ANY) != 0 &&
            BN_to_ASN1_INTEGER(serial.get(), X509_get_serialNumber(made)) != nullptr &&
            X509_gmtime_adj(X509_getm_notBefore(made), -kBackdatingSeconds) != nullptr &&
            X509_time_adj_ex(X509_getm_notAfter(made), days, 0, nullptr) != nullptr &&
            X509_NAME_add_entry_by_txt(X509_get_subject_name(made), "CN", MBSTRING_UTF8,
                                       reinterpret_cast<const unsigned char*>(name.c_str()), -1, -1,
                                       0) != 0 &&
            X509_set_issuer_name(made, X509_get_subject_name(issuer)) != 0;
  X509V3_CTX context{};
  X509V3_set_ctx(&context, issuer, made, nullptr, nullptr, 0);
  for (const auto& [kind, value] : extensions) {
    const Owned<X509_EXTENSION, X509_EXTENSION_free> extension(
        X509V3_EXT_conf_nid(nullptr, &context, kind, value.c_str()));
    ok = ok && extension && X509_add_ext(made, extension.get(), -1) != 0;
  }
  const Bio certificate_pem(BIO_new(BIO_s_mem()));
  const Bio key_pem(BIO_new(BIO_s_mem()));
  ok = ok && X509_sign(made, issuer_key != nullptr ? issuer_key : key.get(), EVP_sha256()) != 0 &&
       PEM_write_bio_X509(certificate_pem.get(), made) != 0 &&
       PEM_write_bio_PrivateKey(key_pem.get(), key.get(), nullptr, nullptr, 0, nullptr, nullptr) !=
           0;
  if (!ok) return OpenSslError();
  return Certified{TextIn(certificate_pem), TextIn(key_pem)};
}

void FreeAll(STACK_OF(X509) * certificates) { sk_X509_pop_free(certificates, X509_free); }

// Returns nothing if the certificate is valid. `chain` is what follows it in its file.
std::string WhyInvalid(X509* certificate, const Bio& chain, const std::string& authorities) {
  const Owned<X509_STORE, X509_STORE_free> trusted(X509_STORE_new());
  for (const Bio pem = Reading(authorities); const Certificate next = NextCertificate(pem);) {
    X509_STORE_add_cert(trusted.get(), next.get());
  }
  const Owned<STACK_OF(X509), FreeAll> between(sk_X509_new_null());
  while (Certificate next = NextCertificate(chain)) sk_X509_push(between.get(), next.release());
  const Owned<X509_STORE_CTX, X509_STORE_CTX_free> check(X509_STORE_CTX_new());
  X509_STORE_CTX_init(check.get(), trusted.get(), certificate, between.get());
  if (X509_verify_cert(check.get()) == 1) return "";
  return X509_verify_cert_error_string(X509_STORE_CTX_get_error(check.get()));
}

}  // namespace

StatusOr<Certified> MakeAuthority(int days) {
  return Make("Kith authority", days, nullptr, nullptr,
              {{NID_basic_constraints, "critical,CA:TRUE,pathlen:0"},
               {NID_key_usage, "critical,keyCertSign,cRLSign"},
               {NID_subject_key_identifier, "hash"}});
}

StatusOr<Certified> Issue(const Certified& authority, const std::string& name,
                          const std::vector<std::string>& hosts, int days) {
  const Certificate issuer = NextCertificate(Reading(authority.certificate));
  const Key issuer_key = ParseKey(authority.key);
  if (!issuer || !issuer_key || X509_check_private_key(issuer.get(), issuer_key.get()) != 1) {
    return FailedPrecondition("the authority's certificate and key are damaged, or not a pair");
  }
  const auto in_name = [](char c) {
    return absl::ascii_isalnum(c) || std::string_view(".-_*").find(c) != std::string_view::npos;
  };
  std::string names = "DNS:" + name;
  for (const std::string& host : hosts) {
    if (!IsIpAddress(host) && (host.empty() || !std::ranges::all_of(host, in_name))) {
      return InvalidArgument("{} is not a host name or an IP address, without a port", Quote(host));
    }
    names += (IsIpAddress(host) ? ",IP:" : ",DNS:") + host;
  }
  return Make(name, days, issuer.get(), issuer_key.get(),
              {{NID_basic_constraints, "critical,CA:FALSE"},
               {NID_key_usage, "critical,digitalSignature"},
               {NID_ext_key_usage, "serverAuth,clientAuth"},
               {NID_subject_key_identifier, "hash"},
               {NID_authority_key_identifier, "keyid"},
               {NID_subject_alt_name, names}});
}

StatusOr<Tls> ReadServerTls(const std::filesystem::path& authority,
                            const std::filesystem::path& certificate,
                            const std::filesystem::path& key) {
  Tls tls;
  KITH_ASSIGN_OR_RETURN(tls.authority, ReadFile(authority, kMaxPemBytes));
  KITH_ASSIGN_OR_RETURN(tls.certificate, ReadFile(certificate, kMaxPemBytes));
  KITH_ASSIGN_OR_RETURN(tls.key, ReadFile(key, kMaxPemBytes));
  const auto name = [](const std::filesystem::path& path) { return Printable(path.native()); };
  const Bio chain = Reading(tls.certificate);
  const Certificate own = NextCertificate(chain);
  if (!own || !NextCertificate(Reading(tls.authority))) {
    return FailedPrecondition("{} holds no PEM certificate", name(own ? authority : certificate));
  }
  const Key own_key = ParseKey(tls.key);
  if (!own_key) return FailedPrecondition("{} holds no PEM key without a passphrase", name(key));
  if (X509_check_private_key(own.get(), own_key.get()) != 1) {
    return FailedPrecondition("{} is not the key of {}", name(key), name(certificate));
  }
  if (const std::string why = WhyInvalid(own.get(), chain, tls.authority); !why.empty()) {
    return FailedPrecondition("{} is not valid under {}: {}", name(certificate), name(authority),
                              why);
  }
  ERR_clear_error();  // Reading each file to its end has left an error in OpenSSL's queue.
  return tls;
}

bool IsIssuedTo(const std::string& certificate, const std::string& name) {
  constexpr unsigned kExactly = X509_CHECK_FLAG_ALWAYS_CHECK_SUBJECT | X509_CHECK_FLAG_NO_WILDCARDS;
  const Certificate parsed = NextCertificate(Reading(certificate));
  return parsed && X509_check_host(parsed.get(), name.data(), name.size(), kExactly, nullptr) == 1;
}

bool CoversHost(const std::string& certificate, const std::string& host) {
  const Certificate parsed = NextCertificate(Reading(certificate));
  if (!parsed) return false;
  if (IsIpAddress(host)) return X509_check_ip_asc(parsed.get(), host.c_str(), 0) == 1;
  return X509_check_host(parsed.get(), host.data(), host.size(), 0, nullptr) == 1;
}

int64_t ExpiryOf(const std::string& certificate) {
  const Certificate parsed = NextCertificate(Reading(certificate));
  std::tm time{};
  return parsed && ASN1_TIME_to_tm(X509_get0_notAfter(parsed.get()), &time) == 1 ? timegm(&time)
                                                                                 : 0;
}

}  // namespace kith
