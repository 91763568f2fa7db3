// What kithd decides before it opens a port: its flags, its configuration file and its directory.
#include <absl/strings/str_split.h>

#include "server/kithd/data_directory.h"
#include "server/kithd/dev_settings.h"
#include "server/kithd/options.h"
#include "support/testing.h"

namespace kith::kithd {
namespace {

StatusOr<Options> Parse(const std::string& line) {
  KITH_ASSIGN_OR_RETURN(const auto options,
                        ParseCommandLine(absl::StrSplit(line, ' ', absl::SkipEmpty()), "0"));
  return *options;
}

TEST(CommandLine, GivesEachRoleItsFlags) {
  const Options shard =
      Parse("shard --etcd a:1,b:2 --etcd c:3 --dir d --id 010 --zone east --weight 2.5").value();
  EXPECT_EQ(shard.role, Role::kShard);
  EXPECT_EQ(shard.etcd.endpoints, (std::vector<std::string>{"a:1", "b:2", "c:3"}));
  EXPECT_EQ(shard.shard.preferred_id, 10U);
  EXPECT_EQ(shard.shard.zone, "east");
  EXPECT_EQ(shard.shard.weight, 2.5);
  EXPECT_EQ(shard.listen.ToString(), "127.0.0.1:0");

  const Options manager =
      Parse("manager --etcd a:1 --replicas 2 --down-after-ms 700 --move-mb-per-s 0.5").value();
  EXPECT_EQ(manager.role, Role::kManager);
  EXPECT_EQ(manager.manager.down_after, std::chrono::milliseconds(700));
  EXPECT_EQ(manager.manager.move_bytes_per_second, kMiB / 2);

  const Options front_end =
      Parse("frontend --etcd a:1 --listen [::]:9 --advertise h:0 --insecure").value();
  EXPECT_EQ(front_end.role, Role::kFrontEnd);
  EXPECT_EQ(front_end.listen.ToString(), "[::]:9");
  EXPECT_EQ(Parse("dev --dir d").value().listen.ToString(), "127.0.0.1:7440");
}

TEST(CommandLine, NamesWhatIsWrong) {
  const std::pair<const char*, const char*> cases[] = {
      {"", "role"},
      {"serve", "role"},
      {"dev", "--dir"},
      {"dev --dir d --shards 0", "--shards"},
      {"dev --dir d --replicas -1", "--replicas"},
      {"dev --dir d --master-cap nan", "--master-cap"},
      {"dev --dir d --listen 7440", "--listen"},
      {"dev --dir d --etcd a:1", "--etcd"},
      {"manager --etcd a:1", "--replicas"},
      {"shard --dir d", "--etcd"},
      {"shard --etcd a:1 --dir d --zone \x1b[2J", "--zone"},
      {"frontend --etcd a:1 --listen 0.0.0.0:1", "--advertise"},
  };
  for (const auto& [line, cause] : cases)
    EXPECT_ERROR(Parse(line), kInvalidArgument, cause) << line;
}

TEST(ConfigFile, YieldsToTheCommandLineAndToTheRolesTable) {
  const test::TempDir dir;
  const std::string file = dir.Write("kith.toml", R"(
    etcd = ["a:1", "b:2"]
    listen = "top:1"
    insecure = true
    [shard]
    listen = "own:2"
    dir = "/data dir"
    cache_mb = 64
    zone = "east"
    [manager]
    replicas = 2
    no-locality = true
  )");
  const Options shard = Parse("shard --zone west --config " + file).value();
  EXPECT_EQ(shard.etcd.endpoints, (std::vector<std::string>{"a:1", "b:2"}));
  EXPECT_EQ(shard.listen.ToString(), "own:2");
  EXPECT_EQ(shard.directory, "/data dir");
  EXPECT_EQ(shard.cache_mb, 64U);
  EXPECT_EQ(shard.shard.zone, "west");

  const Options manager = Parse("manager --config=" + file).value();
  EXPECT_EQ(manager.listen.ToString(), "top:1");
  EXPECT_TRUE(manager.settings.no_locality);
}

TEST(ConfigFile, NamesWhatIsWrong) {
  const test::TempDir dir;
  const std::pair<const char*, const char*> cases[] = {
      {"\nlisten = ", "line 2"},
      {"lisen = 'a:1'", "no setting 'lisen'"},
      {"[shards]", "'shards' names no role"},
      {"[dev.deep]", "'deep' is not a string"},
      {"shards = 1.5", "--shards"},
      {"no-locality = 'perhaps'", "--no-locality"},
  };
  for (const auto& [text, cause] : cases) {
    EXPECT_ERROR(Parse("dev --dir d --config " + dir.Write("bad.toml", text)), kInvalidArgument,
                 cause);
  }
  EXPECT_ERROR(Parse("dev --config " + (dir.path() / "none").native()), kInvalidArgument,
               "No such");
  EXPECT_ERROR(Parse("dev --config " + dir.path().native()), kInvalidArgument, "directory");
}

class DirectoryTest : public ::testing::Test {
 protected:
  // What `kithd dev` does with its directory.
  StatusOr<DevSettings> Open(const SettingsFlags& flags = {}) {
    KITH_ASSIGN_OR_RETURN(const auto directory, DataDirectory::Lock(dir.path(), "dev"));
    KITH_ASSIGN_OR_RETURN(DevSettings settings, ResolveDevSettings(flags, *directory));
    KITH_RETURN_IF_ERROR(directory->MaybeLabel(settings.ToTable()));
    return settings;
  }

  const test::TempDir dir;
};

TEST_F(DirectoryTest, RemembersItsSettingsAndRefusesOthers) {
  const SettingsFlags flags{.shards = 7,
                            .replicas = 2,
                            .policy = "hash",
                            .no_locality = true,
                            .seed = ~uint64_t{0},
                            .work_cap = 1.1000001};
  const TomlTable made = Open(flags).value().ToTable();
  EXPECT_EQ(made.at("min-copies"), "2");
  EXPECT_EQ(Open().value().ToTable(), made);
  EXPECT_EQ(Open(flags).value().ToTable(), made);
  EXPECT_ERROR(Open({.shards = 8}), kFailedPrecondition, "other settings (--shards 7, not 8)");
  EXPECT_ERROR(Open({.policy = "online"}), kFailedPrecondition, "--policy hash, not online");
}

TEST_F(DirectoryTest, StaysNewAfterSettingsThatNoClusterCanHave) {
  EXPECT_ERROR(Open({.shards = 2, .replicas = 2}), kFailedPrecondition, "below --shards 2");
  EXPECT_ERROR(Open({.policy = "best"}), kInvalidArgument, "best");
  EXPECT_EQ(Open({.shards = 1}).value().cluster.replicas(), 0U);
}

TEST_F(DirectoryTest, IsForOneProcessAndOneRole) {
  auto held = DataDirectory::Lock(dir.path(), "shard").value();
  ASSERT_OK(held->MaybeLabel({}));
  EXPECT_ERROR(Open(), kFailedPrecondition, "in use");
  held.reset();
  EXPECT_ERROR(Open(), kFailedPrecondition, "belongs to `kithd shard`");
}

TEST_F(DirectoryTest, LeavesOtherPeoplesFilesAlone) {
  dir.Write("kithd.log", "");
  const std::string photo = dir.Write("photo.jpg", "");
  EXPECT_ERROR(Open(), kFailedPrecondition, "'photo.jpg'");
  EXPECT_ERROR(DataDirectory::Lock(photo, "dev"), kFailedPrecondition, "Not a directory");
  std::filesystem::remove(photo);
  EXPECT_OK(Open());
}

TEST_F(DirectoryTest, RefusesALabelThatIsNewerOrDamaged) {
  const std::pair<const char*, const char*> cases[] = {
      {"layout = 2\nrole = 'dev'", "newer"},
      {"layout = 1\nrole = 'dev'", "damaged"},
      {"", "damaged"},
      {"\x01", "line 1"},
  };
  for (const auto& [text, cause] : cases) {
    dir.Write(DataDirectory::kLabelFile, text);
    EXPECT_ERROR(Open(), kFailedPrecondition, cause);
  }
}

}  // namespace
}  // namespace kith::kithd
