// A program that catches nothing. It prints the sign-in page's address.
import { CodeGrant, LoopbackAuthorizer, MemoryStorage } from "grantline";

await new CodeGrant({
  authorizeUrl: "https://as.example/authorize",
  tokenUrl: "https://as.example/token",
  clientId: "app",
  storage: new MemoryStorage(),
  authorizer: new LoopbackAuthorizer({ open: console.log }),
}).authorize();
