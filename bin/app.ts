import { synthLake } from "../lib";

synthLake();
