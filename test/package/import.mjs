import * as grantline from "grantline";
import { netFetch } from "grantline/electron";
import { PostgresStorage } from "grantline/postgres";
import { github } from "grantline/providers";
import { RedisStorage } from "grantline/redis";
import { interceptor } from "grantline/undici";
import { run } from "./app.js";

run(grantline, [netFetch, github, PostgresStorage, RedisStorage, interceptor]);
