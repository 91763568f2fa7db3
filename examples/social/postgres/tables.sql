-- The same product, as it would be in PostgreSQL.
create table users (
  id bigint primary key, handle text not null, name text not null, is_private boolean not null,
  seen_at timestamptz, created_at timestamptz not null default now());
create unique index on users (lower(handle));
create table posts (
  id bigint primary key, author_id bigint not null references users, body text,
  reply_to bigint references posts, repost_of bigint references posts,
  created_at timestamptz not null);
create table post_tags (post_id bigint references posts, tag text, primary key (post_id, tag));
create table stories (
  id bigint primary key, author_id bigint not null references users, body text not null,
  created_at timestamptz not null, expires_at timestamptz not null);
create table likes (
  user_id bigint references users, post_id bigint references posts,
  created_at timestamptz not null, primary key (user_id, post_id));
create table follows (
  user_id bigint references users, other_id bigint references users,
  created_at timestamptz not null, primary key (user_id, other_id));
create table asks (like follows including all);
create table blocks (like follows including all);
create table mutes (like follows including all);
create table notifications (
  id bigint primary key, user_id bigint not null references users,
  sender_id bigint not null references users, kind text not null, created_at timestamptz not null);
